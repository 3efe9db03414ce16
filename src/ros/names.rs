//! A topic's full name after remapping. r2r does not give it, and both the graph and the user know topics by it.

use anyhow::{Result, ensure};

/// What the node's name, namespace and `-r` arguments make of topic names.
pub(super) struct Names {
    node: String,
    /// With no slash at the end, so empty at the root.
    namespace: String,
    /// From and to, as written. The first that matches holds.
    rules: Vec<(String, String)>,
}

impl Names {
    pub fn of(node: &r2r::Node) -> Result<Self> {
        Ok(Self::new(&node.name()?, &node.namespace()?, &std::env::args().collect::<Vec<_>>()))
    }

    pub fn new(node: &str, namespace: &str, arguments: &[String]) -> Self {
        let rule = |text: &str| {
            let text = text.replace("rostopic://", "");
            let (from, to) = text.split_once(":=").filter(|_| !text.contains("rosservice://"))?;
            let (target, from) = from.split_once(':').unwrap_or((node, from));
            (target == node).then(|| (from.to_owned(), to.to_owned()))
        };
        let remaps = arguments.windows(2).filter(|pair| pair[0] == "-r" || pair[0] == "--remap");
        let rules = remaps.filter_map(|pair| rule(&pair[1])).collect();
        Self { node: node.to_owned(), namespace: namespace.trim_end_matches('/').to_owned(), rules }
    }

    pub fn namespace(&self) -> &str {
        &self.namespace
    }

    pub fn topic(&self, name: &str) -> Topic {
        let full = self.expand(name);
        let remapped = self.rules.iter().find(|(from, _)| self.expand(from) == full);
        Topic { asked: name.to_owned(), full: remapped.map_or(full, |(_, to)| self.expand(to)) }
    }

    /// As [`topic`](Self::topic), for a name that a user typed.
    pub fn checked_topic(&self, name: &str) -> Result<Topic> {
        let is_word = |part: &str| {
            part.starts_with(|first: char| !first.is_ascii_digit())
                && part.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
        };
        ensure!(self.expand(name).split('/').skip(1).all(is_word), "{name:?} is not the name of a topic");
        Ok(self.topic(name))
    }

    fn expand(&self, name: &str) -> String {
        let Self { node, namespace, .. } = self;
        let name = name.replace("{node}", node).replace("{namespace}", namespace).replace("{ns}", namespace);
        match name.strip_prefix('~') {
            Some(private) => format!("{namespace}/{node}{private}"),
            None if name.starts_with('/') => name,
            None => format!("{namespace}/{name}"),
        }
    }
}

/// One topic by both of its names.
#[derive(Clone, Debug)]
pub(super) struct Topic {
    /// What to ask rcl for, which remaps it.
    pub asked: String,
    pub full: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    fn full(name: &str, namespace: &str, arguments: &str) -> String {
        Names::new("mapper", namespace, &arguments.split(' ').map(Into::into).collect::<Vec<_>>()).topic(name).full
    }

    #[test]
    fn names_expand_under_the_namespace() {
        assert_eq!(full("tags", "/", ""), "/tags");
        assert_eq!(full("tags", "/robot", ""), "/robot/tags");
        assert_eq!(full("/tags", "/robot", ""), "/tags");
        assert_eq!(full("~/tags", "/robot", ""), "/robot/mapper/tags");
    }

    #[test]
    fn the_first_rule_for_this_node_and_for_topics_holds() {
        assert_eq!(full("tags", "/robot", "-r /robot/tags:=front/tags -r tags:=/late"), "/robot/front/tags");
        assert_eq!(full("tags", "/", "-r other:tags:=/a -r rosservice://tags:=/b --remap mapper:tags:=/c"), "/c");
        assert_eq!(full("/tf", "/robot", "-r rostopic:///tf:=tf"), "/robot/tf");
        assert_eq!(full("tags", "/", "-p tags:=/a"), "/tags");
    }
}
