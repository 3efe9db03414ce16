//! The parameters as ROS holds them. config/marker_disambig.yaml is the one home of their names and defaults.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow, bail};
use r2r::indexmap::IndexMap;
use r2r::{Parameter, ParameterValue};
use serde_yaml_ng::Value;

use super::arguments::{self, Section};
use crate::mapping::settings::Calibrate;

const DEFAULTS: &str = include_str!("../../config/marker_disambig.yaml");
/// The two names that take any ending: a marker's id, and a body's name.
pub(super) const SIZE_OF_ID: &str = "marker_sizes.";
pub(super) const IDS_OF_BODY: &str = "bodies.";
/// rclcpp and rclpy give every node the parameters that start so. Files that tools write hold them.
const EVERY_NODES: [&str; 2] = ["start_type_description_service", "qos_overrides."];
/// In a shared section, a name may differ from one of ours by a letter, or by two from one this long, and be a slip.
const LONG_NAME: usize = 11;
/// A name this like a known one, from 0 to 1, is taken for a misspelling of it.
const ALIKE: f64 = 0.8;

/// Every parameter with its value in use.
pub(super) struct Parameters(BTreeMap<String, ParameterValue>);

impl Parameters {
    pub fn of(node: &r2r::Node) -> Result<Self> {
        Self::new(arguments::sections_for(&node.fully_qualified_name()?, &std::env::args().collect::<Vec<_>>())?)
    }

    /// The defaults, overridden by each section in turn. An unknown name is an error, unless it may be another node's.
    pub fn new(sections: Vec<Section>) -> Result<Self> {
        let file: Value = serde_yaml_ng::from_str(DEFAULTS)?;
        let defaults: BTreeMap<String, Value> = serde_yaml_ng::from_value(file["/**"]["ros__parameters"].clone())?;
        let mut values: BTreeMap<_, _> =
            defaults.iter().map(|(name, value)| (name.clone(), from_yaml(value))).collect();
        let mut foreign = Vec::new();
        for section in sections {
            let is_shared = section.is_shared();
            for (name, value) in section.values {
                if defaults.contains_key(&name) || name.starts_with(SIZE_OF_ID) || name.starts_with(IDS_OF_BODY) {
                    values.insert(name, value);
                } else if EVERY_NODES.iter().any(|start| name.starts_with(start)) {
                    tracing::debug!("{name} has no effect on this node");
                } else if is_shared && !is_like_bodies(&name) && !defaults.keys().any(|known| is_slip(&name, known)) {
                    foreign.push(name);
                } else {
                    bail!("there is no parameter {name}: {}", suggestion(&name, defaults.keys()));
                }
            }
        }
        if !foreign.is_empty() {
            tracing::warn!("ignored, as parameters of other nodes: {}", foreign.join(", "));
        }
        Ok(Self(values))
    }

    /// The endings of the names that start with `prefix`.
    pub fn endings<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.keys().filter_map(move |name| name.strip_prefix(prefix))
    }

    /// Reads a parameter and passes it through `check`. Either's error names the parameter.
    pub fn checked<T: FromParameter, U>(&self, name: &str, check: impl FnOnce(T) -> Result<U>) -> Result<U> {
        let value = self.0.get(name).unwrap_or(&ParameterValue::NotSet);
        let read = T::from_parameter(value).ok_or_else(|| anyhow!("expected {}, not {}", T::expected(), shown(value)));
        read.and_then(check).with_context(|| format!("parameter {name}"))
    }

    pub fn get<T: FromParameter>(&self, name: &str) -> Result<T> {
        self.checked(name, Ok)
    }
}

fn is_slip(name: &str, known: &str) -> bool {
    let stem = name.trim_end_matches(|last: char| last.is_ascii_digit() || last == '.').to_lowercase();
    strsim::damerau_levenshtein(&stem, known) <= if known.len() < LONG_NAME { 1 } else { 2 }
}

fn is_like_bodies(name: &str) -> bool {
    name.split('.').next().is_some_and(|first| is_slip(first, IDS_OF_BODY.trim_end_matches('.')))
}

fn suggestion<'a>(name: &str, known: impl Iterator<Item = &'a String>) -> String {
    if SIZE_OF_ID.strip_suffix('.') == Some(name) {
        return format!("give each id a line of its own under it, or say {SIZE_OF_ID}7:=0.08");
    }
    if is_like_bodies(name) {
        return format!("give each body a line of its own under bodies, or say {IDS_OF_BODY}cart:=[100,101]");
    }
    let likeness = known.map(|known| (strsim::jaro_winkler(name, known), known));
    match likeness.filter(|(likeness, _)| *likeness > ALIKE).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, meant)) => format!("did you mean {meant}?"),
        None => "config/marker_disambig.yaml lists them all".to_owned(),
    }
}

fn from_yaml(value: &Value) -> ParameterValue {
    match value {
        Value::Bool(flag) => ParameterValue::Bool(*flag),
        Value::Number(number) => match number.as_i64() {
            Some(whole) => ParameterValue::Integer(whole),
            None => number.as_f64().map_or(ParameterValue::NotSet, ParameterValue::Double),
        },
        Value::String(text) => ParameterValue::String(text.clone()),
        Value::Sequence(items) => match items.iter().map(Value::as_f64).collect() {
            Some(numbers) => ParameterValue::DoubleArray(numbers),
            None => ParameterValue::StringArray(items.iter().filter_map(Value::as_str).map(Into::into).collect()),
        },
        _ => ParameterValue::NotSet,
    }
}

fn shown(value: &ParameterValue) -> String {
    match value {
        ParameterValue::Bool(flag) => flag.to_string(),
        ParameterValue::Integer(whole) => whole.to_string(),
        ParameterValue::Double(number) => format!("{number:?}"),
        ParameterValue::String(text) => format!("{text:?}"),
        ParameterValue::NotSet => "nothing".to_owned(),
        list => format!("this {}", list.type_name()),
    }
}

/// A type that a parameter can be read as. Whole numbers do for decimals, and one name for a list of names.
pub(super) trait FromParameter: Sized {
    fn expected() -> String;
    fn from_parameter(value: &ParameterValue) -> Option<Self>;
}

macro_rules! from_parameter {
    ($type:ty, $expected:literal, $($variant:ident($inner:ident) => $read:expr),+) => {
        impl FromParameter for $type {
            fn expected() -> String {
                $expected.to_owned()
            }

            fn from_parameter(value: &ParameterValue) -> Option<Self> {
                match value.clone() {
                    $(ParameterValue::$variant($inner) => Some($read),)+
                    _ => None,
                }
            }
        }
    };
}

from_parameter!(bool, "true or false", Bool(flag) => flag);
from_parameter!(i64, "a whole number", Integer(whole) => whole);
from_parameter!(f64, "a number", Double(number) => number, Integer(whole) => whole as f64);
from_parameter!(String, "text", String(text) => text);
from_parameter!(Vec<String>, "a list of names", StringArray(names) => names, String(name) => vec![name]);
from_parameter!(Vec<f64>, "a list of numbers",
    DoubleArray(numbers) => numbers, IntegerArray(wholes) => wholes.iter().map(|&whole| whole as f64).collect());

from_parameter!(Vec<i64>, "a list of ids", IntegerArray(ids) => ids, Integer(id) => vec![id]);
from_parameter!(Ids, "a list of ids, or text such as \"3,10-19\"",
    Integer(id) => Ids(vec![id.to_string()]), IntegerArray(ids) => Ids(ids.iter().map(i64::to_string).collect()),
    String(text) => Ids(vec![text]), StringArray(texts) => Ids(texts));

/// Ids, or lists and ranges of them, as text.
pub(super) struct Ids(pub Vec<String>);

impl FromParameter for Calibrate {
    fn expected() -> String {
        "auto or off".to_owned()
    }

    /// To ROS, an `off` with no quotes is false.
    fn from_parameter(value: &ParameterValue) -> Option<Self> {
        match value {
            ParameterValue::String(text) if text == "off" => Some(Self::Off),
            value => {
                Option::<bool>::from_parameter(value).map(|on| if on == Some(false) { Self::Off } else { Self::Auto })
            }
        }
    }
}

/// `auto` reads as `None`.
impl<T: FromParameter> FromParameter for Option<T> {
    fn expected() -> String {
        format!("auto, or {}", T::expected())
    }

    fn from_parameter(value: &ParameterValue) -> Option<Self> {
        match value {
            ParameterValue::String(text) if text == "auto" || text.is_empty() => Some(None),
            value => T::from_parameter(value).map(Some),
        }
    }
}

/// `ros2 param` can list and get them. Setting one is refused, since it would have no effect.
impl r2r::RosParams for Parameters {
    fn register_parameters(
        &mut self,
        _prefix: &str,
        _parameter: Option<Parameter>,
        listed: &mut IndexMap<String, Parameter>,
    ) -> r2r::Result<()> {
        *listed = self.0.iter().map(|(name, value)| (name.clone(), Parameter::new(value.clone()))).collect();
        Ok(())
    }

    fn get_parameter(&mut self, name: &str) -> r2r::Result<ParameterValue> {
        Ok(self.0.get(name).cloned().unwrap_or(ParameterValue::NotSet))
    }

    fn set_parameter(&mut self, name: &str, value: &ParameterValue) -> r2r::Result<()> {
        self.check_parameter(name, value)
    }

    fn check_parameter(&self, name: &str, _: &ParameterValue) -> r2r::Result<()> {
        let msg = "parameters are read only at the start: restart the node".to_owned();
        Err(r2r::Error::ParameterValueConv { name: name.to_owned(), msg })
    }
}
