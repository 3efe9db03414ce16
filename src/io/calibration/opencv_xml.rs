//! The XML of OpenCV's FileStorage: an element holds other elements, or values between spaces.

use anyhow::{Result, ensure};
use roxmltree::{Document, Node};

use crate::io::yaml::{self, Value};

/// A matrix within a camera within the root is four deep. The parser recurses once for each level.
const DEEPEST: usize = 64;

pub(super) fn recognises(text: &str) -> bool {
    text.trim_start().starts_with('<') && text.contains("<opencv_storage")
}

pub(super) fn tree(text: &str) -> Result<Value> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['?', '!'])) {
        depth = if tag.starts_with('/') { depth.saturating_sub(1) } else { depth + usize::from(!tag.contains("/>")) };
        ensure!(depth <= DEEPEST, "elements are nested more than {DEEPEST} deep");
    }
    Ok(value(Document::parse(text.trim_start())?.root_element()))
}

fn value(element: Node) -> Value {
    let children = || element.children().filter(Node::is_element);
    match children().next() {
        // The items of a sequence have no name.
        Some(first) if first.has_tag_name("_") => children().map(value).collect(),
        Some(_) => yaml::mapping(children().map(|child| (child.tag_name().name(), value(child)))),
        None => {
            let texts = element.children().filter(Node::is_text).filter_map(|node| node.text());
            let mut words: Vec<Value> =
                texts.flat_map(str::split_whitespace).map(|word| word.trim_matches('"').into()).collect();
            if words.len() > 1 { words.into() } else { words.pop().unwrap_or_default() }
        }
    }
}
