//! markers.yaml: `default_size` and `sizes` by id, in metres, and `bodies`. A tagslam.yaml serves too.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::text::{self, bare_name};
use super::yaml::{self, Value};
use super::{bodies, foreign, layouts, limits};
use crate::mapping::input::{Bodies, MarkerId};
use crate::mapping::settings::MarkerSizes;

/// What a user says about the markers.
#[derive(Debug, Default)]
pub(crate) struct MarkerFile {
    pub sizes: MarkerSizes,
    pub bodies: Bodies,
}

pub(crate) fn load(path: &Path) -> Result<MarkerFile> {
    parse(&text::read_at_most(path, limits::YAML_BYTES)?).with_context(|| path.display().to_string())
}

pub(super) fn parse(text: &str) -> Result<MarkerFile> {
    let file = yaml::parse(text).and_then(|root| {
        // TagSLAM's bodies are a list of mappings.
        if yaml::field(&root, &["bodies"]).and_then(|bodies| bodies.get(0)).is_some_and(Value::is_mapping) {
            layouts::tagslam_markers(text).map(|(sizes, bodies)| MarkerFile { sizes, bodies })
        } else {
            interpret(&root, text)
        }
    });
    foreign::explain(file, text, foreign::Kind::Sizes)
}

fn interpret(root: &Value, text: &str) -> Result<MarkerFile> {
    const EXPECTED: &str = "write `default_size: 0.16`, or `sizes: {7: 0.1}`, or both, in metres";
    let (mut default, mut listed, mut declared) = (None, None, None);
    for (key, value) in root.as_mapping().into_iter().flatten() {
        let place = || yaml::place_of(key, text);
        let name = key.as_str().map(bare_name).unwrap_or_default();
        let earlier = match name.as_str() {
            "defaultsize" => default.replace((key, value)),
            "bodies" => declared.replace((key, value)),
            "sizes" => listed.replace((key, value)),
            _ if yaml::whole_number(key).is_ok() => bail!("{}: an id must be indented under `sizes:`", place()),
            _ if value.is_mapping() || ["siz", "default", "unit"].iter().any(|part| name.contains(part)) => {
                bail!("{}: unknown key; {EXPECTED}", place())
            }
            _ => {
                tracing::warn!("marker sizes, {}: unknown key, ignored", place());
                None
            }
        };
        ensure!(earlier.is_none(), "{}: given twice", place());
    }
    let mut sizes = MarkerSizes::default();
    if let Some((key, value)) = default.filter(|(_, value)| !value.is_null()) {
        let uniform = yaml::number(value).and_then(|metres| Ok(MarkerSizes::uniform(metres)?));
        sizes = uniform.with_context(|| yaml::place_of(key, text))?;
    }
    if let Some((key, value)) = listed.filter(|(_, value)| !value.is_null() && value != &&Value::Sequence(vec![])) {
        let entries = value.as_mapping().with_context(|| format!("{}: {EXPECTED}", yaml::place_of(key, text)))?;
        for (id, size) in entries {
            set_size(&mut sizes, id, size).with_context(|| yaml::place_of(id, text))?;
        }
    }
    let bodies = declared.map_or(Ok(Bodies::default()), |(_, value)| bodies::interpret(value, text))?;
    ensure!(sizes != MarkerSizes::default() || !bodies.is_empty(), "it gives no size: {EXPECTED}");
    Ok(MarkerFile { sizes, bodies })
}

fn set_size(sizes: &mut MarkerSizes, id: &Value, size: &Value) -> Result<()> {
    let id = MarkerId(yaml::whole_number(id)?);
    ensure!(!sizes.listed().contains_key(&id), "marker {id} is listed twice");
    Ok(sizes.set(id, yaml::number(size)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_however_they_are_typed() {
        for text in [
            "default_size: 0.08\nsizes: {7: 0.15}",
            "Default Size: 0,08\nSIZES:\n\t'007':0,15\nnote: hall",
            r#"{"sizes": {"7": "0.15"}, "default_size": 8e-2}"#,
        ] {
            let sizes = parse(text).unwrap().sizes;
            assert_eq!([7, 8].map(|id| sizes.of(MarkerId(id))), [Some(0.15), Some(0.08)], "{text}");
        }
        assert_eq!(parse("sizes: {7: 0.15}").unwrap().sizes.of(MarkerId(8)), None);
        let bodies = parse("bodies: {cart: [100, 101]}").unwrap().bodies;
        assert_eq!(&*bodies.of(MarkerId(101)).unwrap().name, "cart");
    }

    #[test]
    fn bad_sizes_are_refused_with_line_and_cause() {
        for (text, cause) in [
            ("default_size: 0", "line 1: default_size: a marker size must be"),
            ("default_size: .nan", "not NaN"),
            ("sizes:\n  1: 0.1\n  2: -0.1", "line 3: 2: a marker size must be"),
            ("sizes:\n  1: 8 cm", "line 2: 1: \"8 cm\" is not a number"),
            ("sizes: {7: 0.1, '07': 0.2}", "listed twice"),
            ("default_size: 0.1\nsizes:\n7: 0.2", "line 3: 7: an id must be indented"),
            ("default_size: 0.1\nszies: {7: 0.2}", "line 2: szies: unknown key"),
            ("default_size: 80\nunits: mm", "unknown key"),
            ("", "no size"),
        ] {
            let message = format!("{:#}", parse(text).unwrap_err());
            assert!(message.contains(cause), "{message}");
        }
    }
}
