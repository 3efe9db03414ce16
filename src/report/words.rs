//! Small pieces of English.

use crate::mapping::input::MarkerId;

/// No real file name is longer.
const LONGEST_NAME: usize = 255;
/// The table has the rest.
const LONGEST_LIST: usize = 12;

/// A user's name for something, cut off if it would swamp the page.
pub(super) fn shortened(name: &str) -> String {
    name.char_indices().nth(LONGEST_NAME).map_or_else(|| name.to_owned(), |(end, _)| format!("{}…", &name[..end]))
}

pub(super) fn capitalised(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// The form of some words that agrees with `count`.
pub(super) fn agreeing<'a>(count: usize, one: &'a str, several: &'a str) -> &'a str {
    if count == 1 { one } else { several }
}

/// "1 marker", "2 markers".
pub(super) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", agreeing(count, "", "s"))
}

/// "3", "3 and 5", "3, 5 and 8", and for a long list "3, 5, ... and 12 more".
fn listed(ids: &[MarkerId]) -> String {
    let mut items: Vec<String> = ids.iter().take(LONGEST_LIST).map(MarkerId::to_string).collect();
    if ids.len() > LONGEST_LIST {
        items.push(format!("{} more", ids.len() - LONGEST_LIST));
    }
    match items.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => items.concat(),
    }
}

/// "Marker 3", "Markers 3 and 5".
pub(super) fn markers(ids: &[MarkerId]) -> String {
    format!("{} {}", agreeing(ids.len(), "Marker", "Markers"), listed(ids))
}

/// A length as someone would pace it out.
pub(super) fn length(metres: f64) -> String {
    if metres < 0.95 { format!("{:.0} cm", 100.0 * metres) } else { format!("{metres:.1} m") }
}
