//! A YAML or JSON tree whose errors say where they are: `line 12: tags[3].pose: ...`.

use std::fmt;

use anyhow::{Result, anyhow};
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::placed::checked_number;
use crate::io::text::bare_name;
use crate::io::yaml::{self, Value};

pub(super) struct Tree<'a> {
    text: &'a str,
    root: Value,
}

/// A value, and the way to it from the root.
pub(super) struct Node<'a> {
    text: &'a str,
    value: &'a Value,
    /// The position of each step among its siblings.
    steps: Vec<usize>,
    name: String,
    key_start: usize,
}

impl<'a> Tree<'a> {
    pub fn parse(text: &'a str) -> Result<Self> {
        Ok(Self { text, root: yaml::parse(text)? })
    }

    pub fn root(&self) -> Node<'_> {
        Node { text: self.text, value: &self.root, steps: Vec::new(), name: String::new(), key_start: 0 }
    }
}

impl Node<'_> {
    /// Whether there is such a key, even with an empty value.
    pub fn has(&self, key: &str) -> bool {
        self.keys().any(|found| found == bare_name(key))
    }

    /// A mapping's keys, without their letter case and punctuation.
    pub fn keys(&self) -> impl Iterator<Item = String> {
        let keys = self.value.as_mapping().into_iter().flat_map(|mapping| mapping.keys());
        keys.map(|key| key.as_str().map(bare_name).unwrap_or_default())
    }

    pub fn optional(&self, key: &str) -> Option<Self> {
        let wanted = yaml::field(self.value, &[key])?;
        let index = self.value.as_mapping()?.values().position(|value| std::ptr::eq(value, wanted))?;
        Some(self.child(index, wanted, &format!(".{key}")))
    }

    pub fn get(&self, key: &str) -> Result<Self> {
        self.optional(key).ok_or_else(|| self.error(format_args!("`{key}` is missing")))
    }

    /// The items of a list.
    pub fn items(&self) -> Result<Vec<Self>> {
        let items = self.value.as_sequence().ok_or_else(|| self.unexpected("a list"))?;
        Ok(items.iter().enumerate().map(|(index, item)| self.child(index, item, &format!("[{index}]"))).collect())
    }

    /// The items of the list under a key; none if there is no such key.
    pub fn items_of(&self, key: &str) -> Result<Vec<Self>> {
        self.optional(key).map_or(Ok(Vec::new()), |list| list.items())
    }

    /// The values of a mapping, whatever their keys.
    pub fn values(&self) -> Result<Vec<Self>> {
        let entries = self.value.as_mapping().ok_or_else(|| self.unexpected("a mapping"))?;
        let step = |key| format!(".{}", yaml::shown(key).trim_matches('"'));
        Ok(entries.iter().enumerate().map(|(index, (key, value))| self.child(index, value, &step(key))).collect())
    }

    pub fn number(&self) -> Result<f64> {
        self.check(yaml::number(self.value).and_then(checked_number))
    }

    /// The numbers under these keys.
    pub fn numbers<const N: usize>(&self, keys: [&str; N]) -> Result<[f64; N]> {
        let mut numbers = [0.0; N];
        for (number, key) in numbers.iter_mut().zip(keys) {
            *number = self.get(key)?.number()?;
        }
        Ok(numbers)
    }

    /// A number that passes a further check.
    pub fn number_by(&self, check: fn(f64) -> Result<f64>) -> Result<f64> {
        self.check(check(self.number()?))
    }

    pub fn whole_number(&self) -> Result<u32> {
        self.check(yaml::whole_number(self.value))
    }

    pub fn text(&self) -> Option<&str> {
        self.value.as_str()
    }

    pub fn boolean(&self) -> Result<bool> {
        match self.value.as_str().map(str::to_lowercase).as_deref() {
            Some("yes" | "on") => Ok(true),
            Some("no" | "off") => Ok(false),
            _ => self.value.as_bool().ok_or_else(|| self.unexpected("true or false")),
        }
    }

    /// Gives a failure this node's place.
    pub fn check<T>(&self, outcome: Result<T>) -> Result<T> {
        outcome.map_err(|cause| self.error(format_args!("{cause:#}")))
    }

    pub fn error(&self, cause: impl fmt::Display) -> anyhow::Error {
        let line = self.line().map(|line| format!("line {line}: ")).unwrap_or_default();
        anyhow!("{line}{}{}{cause}", self.name(), if self.name.is_empty() { "" } else { ": " })
    }

    /// The key that it is under.
    pub fn key(&self) -> &str {
        &self.name[self.key_start..]
    }

    /// The way here, as `tags[3].pose`.
    pub fn name(&self) -> &str {
        self.name.trim_start_matches('.')
    }

    fn unexpected(&self, expected: &str) -> anyhow::Error {
        self.error(format_args!("expected {expected}, not {}", yaml::shown(self.value)))
    }

    /// The tree holds no lines, but the parser's errors do. So the text is parsed again, and made to fail here.
    fn line(&self) -> Option<usize> {
        let text = yaml::standard_form(self.text).ok()?;
        let failure = FailAt(&self.steps).deserialize(serde_yaml_ng::Deserializer::from_str(&text)).err()?;
        Some(failure.location()?.line())
    }
}

impl<'a> Node<'a> {
    fn child(&self, index: usize, value: &'a Value, step: &str) -> Self {
        Self {
            text: self.text,
            value,
            steps: [&self.steps[..], &[index]].concat(),
            name: self.name.clone() + step,
            key_start: self.name.len() + 1,
        }
    }
}

/// Follows the steps, and fails on the value where they end.
struct FailAt<'a>(&'a [usize]);

impl<'de> DeserializeSeed<'de> for FailAt<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for FailAt<'_> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list or a mapping")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        if let Some((&index, rest)) = self.0.split_first() {
            (0..index).try_for_each(|_| items.next_element::<IgnoredAny>().map(drop))?;
            items.next_element_seed(FailAt(rest))?;
        }
        Err(serde::de::Error::custom("here"))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<(), A::Error> {
        if let Some((&index, rest)) = self.0.split_first() {
            (0..index).try_for_each(|_| entries.next_entry::<IgnoredAny, IgnoredAny>().map(drop))?;
            entries.next_entry_seed(std::marker::PhantomData::<IgnoredAny>, FailAt(rest))?;
        }
        Err(serde::de::Error::custom("here"))
    }
}
