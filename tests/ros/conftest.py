from contextlib import ExitStack

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from marker_disambig.msg import MarkerMap

from harness.client import LATCHED, Client, diagnosed
from harness.process import private_domain, start_node
from harness.scene import Scene


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    return Scene(tmp_path_factory.mktemp("room"), "room")


class Ros:
    """One test's DDS domain, with a client on it. Whatever is started here is stopped after the test."""

    def __init__(self, stack, folder):
        self.stack, self.folder = stack, folder
        stack.enter_context(private_domain())
        self.client = stack.enter_context(Client())
        self.maps = self.client.listen("/marker_map", MarkerMap, LATCHED)
        self.diagnostics = self.client.listen("/diagnostics", DiagnosticArray)

    def adopt(self, process):
        self.stack.callback(lambda: print(process.log))
        return self.stack.enter_context(process)

    def start(self, *arguments, **parameters):
        return self.adopt(start_node(self.folder, *arguments, **parameters))

    def restart(self, *arguments, **parameters):
        """A new domain, so that nothing lingers of the nodes before."""
        self.stack.close()
        self.__init__(self.stack, self.folder)
        return self.start(*arguments, **parameters)

    def whole_map(self, scene):
        """The map, once it has every marker of the scene resolved in one component."""
        return self.maps.wait_for(
            lambda m: {k.id for k in m.markers if k.status == k.RESOLVED and k.component == 0} == set(scene.markers)
        )

    def status(self, part, holds=lambda status, values: True):
        """A part's diagnostic status and values, once `holds`."""
        return diagnosed(self.diagnostics.wait_for(lambda array: holds(*diagnosed(array, part))), part)


@pytest.fixture
def ros(tmp_path):
    with ExitStack() as stack:
        yield Ros(stack, tmp_path)
