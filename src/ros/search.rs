//! Looks for the topics that a user may have meant, while the one that was asked for has no publisher.

use std::time::{Duration, Instant};

use super::names::Topic;

/// Discovery takes a moment, so a topic counts as the only one once it has been that for this long.
const SETTLED: Duration = Duration::from_secs(1);
/// Listing every topic is slow on a large graph, so it is done this seldom.
const PERIOD: Duration = Duration::from_millis(250);
const MOST_NAMED: usize = 8;

pub(super) struct Search {
    /// The namespace in which a lone topic is taken in place of the default one. `None` if the user chose the topic.
    free_in: Option<String>,
    /// The launch argument that chooses the topic.
    argument: &'static str,
    found: Vec<String>,
    looked: Instant,
    changed: Instant,
}

impl Search {
    pub fn new(free_in: Option<String>, argument: &'static str) -> Self {
        Self { free_in, argument, found: Vec::new(), looked: Instant::now(), changed: Instant::now() }
    }

    /// Lists the published topics whose type `suits`.
    pub fn look(&mut self, node: &r2r::Node, suits: impl Fn(&str) -> bool) {
        if self.looked.elapsed() < PERIOD {
            return;
        }
        self.looked = Instant::now();
        let topics = node.get_topic_names_and_types().unwrap_or_default();
        let is_published = |name: &String| {
            let publishers = node.get_publishers_info_by_topic(name, false).unwrap_or_default();
            publishers.iter().any(|publisher| suits(&publisher.topic_type))
        };
        let typed = topics.into_iter().filter(|(_, types)| types.iter().any(|name| suits(name)));
        let mut found: Vec<_> = typed.map(|(name, _)| name).filter(is_published).collect();
        found.sort();
        if found != self.found {
            (self.found, self.changed) = (found, Instant::now());
        }
    }

    /// The one topic that can be meant. Another robot's namespace is never a candidate.
    pub fn only_one(&self) -> Option<Topic> {
        let namespace = format!("{}/", self.free_in.as_ref().filter(|_| self.changed.elapsed() >= SETTLED)?);
        let mut own = self.found.iter().filter(|name| name.starts_with(&namespace));
        let name = own.next().filter(|_| own.next().is_none())?;
        Some(Topic { asked: name.clone(), full: name.clone() })
    }

    /// It waits until a lone topic would have been taken.
    pub fn advice(&self, asked: &Topic) -> Option<String> {
        let names = self.found[..self.found.len().min(MOST_NAMED)].join(", ");
        (!names.is_empty() && self.changed.elapsed() >= SETTLED + PERIOD)
            .then(|| format!("nothing publishes {}: choose among {names} with {}:=", asked.full, self.argument))
    }
}
