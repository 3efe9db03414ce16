//! YAML as people type it and as OpenCV writes it.

use std::borrow::Cow;
use std::fmt::{self, Display, Formatter};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::Deserialize;
pub(super) use serde_yaml_ng::Value;

use super::{limits, text};

/// The parser takes time quadratic in the depth of brackets. Real files reach five.
const DEEPEST_BRACKETS: usize = 64;
/// What a block of code that was copied from Markdown has above and below it.
const FENCE: &str = "```";

/// What `interpret` makes of a YAML or JSON file's tree and text. All errors get the file's name.
pub(super) fn load_with<T>(path: &Path, interpret: impl FnOnce(&Value, &str) -> Result<T>) -> Result<T> {
    let text = text::read_at_most(path, limits::YAML_BYTES)?;
    parse(&text).and_then(|root| interpret(&root, &text)).with_context(|| path.display().to_string())
}

/// The tree in a text; `Null` if it holds nothing.
pub(super) fn parse(text: &str) -> Result<Value> {
    if !is_json(text) {
        return parse_yaml(text);
    }
    // YAML lacks some of JSON's escapes, and allows what OpenCV and people write: `1.`, and a comma at a list's end.
    let strict = serde_json::from_str(&without_json_comments(text));
    strict.or_else(|_| parse_yaml(text)).map_err(|error| anyhow!("not valid JSON: {}", error.root_cause()))
}

/// Whether the text starts with a brace and a quoted key.
fn is_json(text: &str) -> bool {
    let lines = text.lines().map(str::trim).filter(|line| !line.starts_with("//") && !line.starts_with(FENCE));
    lines.flat_map(str::chars).filter(|letter| !letter.is_whitespace()).take(2).eq(['{', '"'])
}

/// The same lines, each cut at a `//` that is outside a string.
fn without_json_comments(text: &str) -> String {
    let code = |line: &str| {
        let (mut in_string, mut escaped) = (false, false);
        let comment = line.char_indices().find(|&(at, letter)| {
            in_string ^= letter == '"' && !escaped;
            escaped = letter == '\\' && !escaped;
            !in_string && (line[at..].starts_with("//") || line[at..].starts_with(FENCE))
        });
        format!("{}\n", &line[..comment.map_or(line.len(), |(at, _)| at)])
    };
    text.lines().map(code).collect()
}

fn parse_yaml(text: &str) -> Result<Value> {
    let text = standard_form(text)?;
    let mut root = Value::Null;
    for document in serde_yaml_ng::Deserializer::from_str(&text) {
        let value = Value::deserialize(document).context("not valid YAML")?;
        if !value.is_null() {
            ensure!(root.is_null(), "it holds several YAML documents, divided by `---`: keep one");
            root = value;
        }
    }
    root.apply_merge().context("not valid YAML")?;
    Ok(root)
}

/// Mends, line for line, what a standard parser would refuse or misread: OpenCV's first line and tags, `key:value`
/// with no space, tabs, comments in JSON, and a word processor's spaces, quotes and minus signs.
pub(super) fn standard_form(text: &str) -> Result<String> {
    let text = &*if is_json(text) { Cow::from(without_json_comments(text)) } else { text.into() };
    let mut mended = String::with_capacity(text.len());
    let mut brackets = Vec::new();
    // Among lines indented with spaces, a tab is meant as one level.
    let mut indents = text.lines().map(|line| line.len() - line.trim_start_matches(' ').len());
    let tab_width = indents.find(|indent| (2..=8).contains(indent)).unwrap_or(4);
    let is_blanked = |line: &str| ["%YAML", FENCE].iter().any(|start| line.trim_start().starts_with(start));
    for line in text.lines().map(|line| if is_blanked(line) { "" } else { line }) {
        let start = mended.len();
        let (mut quote, mut at_key, mut previous) = (None, brackets.last() != Some(&'['), ' ');
        let line = line.replace("!!opencv-matrix", "");
        let mut letters = line.chars().map(plain_letter).peekable();
        while let Some(letter) = letters.next() {
            mended.push(letter);
            match (quote, letter) {
                (Some('"'), '\\') => mended.extend(letters.next()),
                (Some(open), _) if open == letter => quote = None,
                (Some(_), _) => {}
                (None, '"' | '\'') if !previous.is_alphanumeric() => quote = Some(letter),
                (None, '#') if previous.is_whitespace() => {
                    mended.pop();
                    break;
                }
                (None, '\t') => {
                    mended.pop();
                    mended.push_str(&" ".repeat(tab_width - (mended.len() - start) % tab_width));
                }
                (None, '[' | '{') => {
                    brackets.push(letter);
                    ensure!(
                        brackets.len() <= DEEPEST_BRACKETS,
                        "brackets are nested more than {DEEPEST_BRACKETS} deep"
                    );
                    at_key = letter == '{';
                }
                (None, ']' | '}') => drop(brackets.pop()),
                (None, ',') => at_key = brackets.last() == Some(&'{'),
                (None, ':') if std::mem::take(&mut at_key) && letters.peek() != Some(&' ') => mended.push(' '),
                _ => {}
            }
            previous = letter;
        }
        mended.push('\n');
    }
    Ok(mended)
}

fn plain_letter(letter: char) -> char {
    match letter {
        '\u{a0}' | '\u{202f}' | '\u{3000}' => ' ',
        '“' | '”' => '"',
        '‘' | '’' => '\'',
        '−' | '–' => '-',
        // What is left of a comment or a name in a code page other than Latin-1.
        '\u{80}'..='\u{9f}' => char::REPLACEMENT_CHARACTER,
        other => other,
    }
}

/// The value of the first of `names` that is a key of `mapping`, whatever its letter case and punctuation.
pub(super) fn field<'a>(mapping: &'a Value, names: &[&str]) -> Option<&'a Value> {
    let mapping = mapping.as_mapping()?;
    names.iter().find_map(|name| {
        let alike = |(key, _): &(&Value, &Value)| key.as_str().map(text::bare_name) == Some(text::bare_name(name));
        mapping.get(name).or_else(|| Some(mapping.iter().find(alike)?.1)).filter(|value| !value.is_null())
    })
}

/// A number, also where it is quoted or has a decimal comma.
pub(super) fn number(value: &Value) -> Result<f64> {
    let Value::String(typed) = value else {
        return value.as_f64().with_context(|| format!("{} is not a number", shown(value)));
    };
    if let Some((whole, fraction)) = typed.trim().split_once(',')
        && fraction.len() == 3
        && !whole.trim_start_matches('-').starts_with('0')
    {
        bail!("{} could be thousands or decimals: write it with a decimal point and no comma", shown(value));
    }
    typed.trim().replacen(',', ".", 1).parse().ok().with_context(|| format!("{} is not a number", shown(value)))
}

/// A number from 0 up with no fraction, such as an id or a count of pixels.
pub(super) fn whole_number(value: &Value) -> Result<u32> {
    let whole = number(value).ok().filter(|&number| f64::from(number as u32) == number);
    whole.map(|number| number as u32).with_context(|| format!("{} is not a whole number from 0 up", shown(value)))
}

/// A value as a message shows it.
pub(super) fn shown(value: &Value) -> String {
    match value {
        Value::Null => "an empty value".to_owned(),
        Value::Bool(value) => value.to_string(),
        Value::Number(value) => value.to_string(),
        Value::String(value) => text::quoted(value),
        Value::Sequence(_) => "a list".to_owned(),
        Value::Mapping(_) | Value::Tagged(_) => "a mapping".to_owned(),
    }
}

/// `line N: KEY`, for a message about a key's value. The tree holds no lines, so the key is looked for in the text.
pub(super) fn place_of(key: &Value, text: &str) -> String {
    let name = key.as_str().map_or_else(|| shown(key), str::to_owned);
    let bare = text::bare_name(&name);
    let has_key = |line: &str| {
        let entries = line.split('#').next().unwrap_or_default().split(['{', ',']);
        entries.filter_map(|entry| entry.split_once(':')).any(|(key, _)| text::bare_name(key) == bare)
    };
    let line = text.lines().position(has_key).map(|index| format!("line {}: ", index + 1));
    format!("{}{}", line.unwrap_or_default(), name.escape_debug())
}

/// A float that reads back exactly. It has no exponent, since YAML 1.1 readers take `1e-5` for a string.
pub(super) struct Number(pub f64);

impl Display for Number {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self.0 {
            value if value.is_nan() => out.write_str(".nan"),
            f64::INFINITY => out.write_str(".inf"),
            f64::NEG_INFINITY => out.write_str("-.inf"),
            value if value.fract() == 0.0 => write!(out, "{value}.0"),
            value => write!(out, "{value}"),
        }
    }
}

/// A list of those on one line.
pub(super) struct Numbers<'a>(pub &'a [f64]);

impl Display for Numbers<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str("[")?;
        for (index, &value) in self.0.iter().enumerate() {
            write!(out, "{}{}", if index == 0 { "" } else { ", " }, Number(value))?;
        }
        out.write_str("]")
    }
}

/// A mapping with these entries, for the reader of another syntax.
pub(super) fn mapping<'a>(entries: impl IntoIterator<Item = (&'a str, Value)>) -> Value {
    Value::Mapping(entries.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn opencv_and_hand_typed_forms_give_the_standard_tree() {
        let standard = parse("m:\n  rows: 1\nlist:\n  - {id: 7, at: [-1.0, 0.5], name: 'a:b # c'}\n").unwrap();
        let opencv = "%YAML:1.0\n---\nm: !!opencv-matrix\n   rows: 1\nlist:\n   - { id:7, at:[ -1.,\n  5.0e-01 ], name:\"a:b # c\" }\n";
        let typed = "m:\n\trows:1 # it's one\nlist:\n\u{a0} - {id:\t7, at: [−1.0, 0.5], name: “a:b # c”}\n---\n";
        assert_eq!(parse(opencv).unwrap(), standard);
        assert_eq!(parse(typed).unwrap(), standard);
        assert_eq!(parse("a:\n  b: \u{83}\n\tc: 2").unwrap()["a"]["c"], 2);
    }

    #[test]
    fn json_may_have_comments_a_fence_and_any_escape() {
        let json = "```json\n// hall 2\n{\"a\": \"\\ud83d\\udcf7 \\\"http://x\", // it's\n\"b\": [1.0]}\n```\n";
        assert_eq!(parse(json).unwrap(), parse("a: '\u{1f4f7} \"http://x'\nb: [1.0]").unwrap());
        assert_eq!(parse("// hall 2\n{\"b\": [1., ], // it's\n}").unwrap(), parse("```yaml\nb: [1.0]\n```").unwrap());
        assert!(parse(r#"{"a": 1, "a": 2}"#).unwrap_err().to_string().contains("not valid JSON: duplicate"));
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        let laughs = (1..12).fold("a0: &a0 [x]\n".to_owned(), |text, n| {
            text + &format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9))
        });
        for (text, cause) in [
            ("a: 1\na: 2\n", "duplicate"),
            ("a: 1\n---\na: 2\n", "several"),
            ("a: 1\n b: 2\n", "line 2"),
            (&"[".repeat(100_000), "nested"),
            (&format!("{}{}", "[".repeat(100_000), "]".repeat(100_000)), "nested"),
            (&laughs, "repetition"),
        ] {
            assert!(format!("{:#}", parse(text).unwrap_err()).contains(cause), "{cause}");
        }
    }

    #[test]
    fn numbers_may_be_quoted_or_have_a_decimal_comma() {
        for typed in ["0.125", "'0.125'", "0,125", "125e-3", ".125"] {
            assert_eq!(number(&parse(typed).unwrap()).unwrap(), 0.125);
        }
        assert!(number(&parse("1,280").unwrap()).is_err() && number(&parse("8 cm").unwrap()).is_err());
        assert_eq!(whole_number(&parse("010").unwrap()).unwrap(), 10);
        assert!(whole_number(&parse("-1").unwrap()).is_err() && whole_number(&parse("1.5").unwrap()).is_err());
    }
}
