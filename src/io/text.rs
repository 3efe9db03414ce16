//! Users' text: the one reader of files, whatever program saved them, and how names are compared and shown.

use std::cmp::Ordering;
use std::fmt::Display;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::limits;
use crate::mapping::map::{Map, Marker};

/// The text of a file, as [`decode`] gives it. Errors name the file.
pub(super) fn read(path: &Path) -> Result<String> {
    read_at_most(path, limits::TEXT_FILE_BYTES)
}

/// As [`read`], refusing a file of more than `limit` bytes.
pub(super) fn read_at_most(path: &Path, limit: usize) -> Result<String> {
    let read = || {
        ensure!(!path.is_dir(), "it is a folder: name the file in it");
        let file = File::open(path)?;
        let too_large = || limits::Exceeded::bytes("it", limit as u64);
        let length = file.metadata()?.len();
        ensure!(length <= limit as u64, too_large());
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(length as usize)?;
        // A pipe has no length to check beforehand.
        file.take(limit as u64 + 1).read_to_end(&mut bytes)?;
        ensure!(bytes.len() <= limit, too_large());
        decode(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Every line end becomes `\n`.
///
/// Anything else is taken for Latin-1. Digits and keys are the same in every code page, so that can misspell a name
/// but never change a number.
pub(super) fn decode(bytes: Vec<u8>) -> Result<String> {
    let mut text = match bytes.as_slice() {
        [0x93, b'N', b'U', b'M', b'P', b'Y', ..] => bail!("it is a NumPy array, not text: save it as YAML or CSV"),
        [b'P', b'K', 3, 4, rest @ ..] if rest.windows(4).take(256).any(|word| word == b".npy") => {
            bail!("it is a NumPy .npz archive, not text: save its arrays as YAML or CSV")
        }
        [0x80, 2..=5, ..] => bail!("it is a Python pickle, not text: save it as YAML or CSV"),
        [b'M', b'A', b'T', b'L', b'A', b'B', b' ', b'5' | b'7', b'.', ..] => {
            bail!("it is a MATLAB .mat file, not text: save it as YAML or CSV")
        }
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            bail!("it is a spreadsheet or an archive, not text: save it as CSV, or unpack it")
        }
        [0x89, b'P', b'N', b'G', ..] | [0xFF, 0xD8, 0xFF, ..] | [0, 0, _, _, b'f', b't', b'y', b'p', ..] => {
            bail!("it is an image or a video: this package's detect_markers turns those into a CSV of detections")
        }
        [0x1F, 0x8B, ..] => bail!("it is compressed with gzip: unpack it first"),
        [0xFF, 0xFE, 0, 0, ..] => utf32(&bytes, u32::from_le_bytes)?,
        [0, 0, 0xFE, 0xFF, ..] => utf32(&bytes, u32::from_be_bytes)?,
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => utf16(&bytes, u16::from_le_bytes)?,
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => utf16(&bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes).unwrap_or_else(|error| {
            let bytes = error.as_bytes();
            bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).iter().map(|&byte| char::from(byte)).collect()
        }),
    };
    // DOS tools end a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
    ensure!(!text.contains('\0'), "it is not a text file");
    if text.contains('\u{feff}') {
        text = text.replace('\u{feff}', "");
    }
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (units, rest) = bytes.as_chunks();
    let text = char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok();
    text.filter(|_| rest.is_empty()).context("it is not a text file, or is UTF-16 that is damaged or cut short")
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String> {
    let (units, rest) = bytes.as_chunks();
    let text = units.iter().copied().map(unit).map(char::from_u32).collect::<Option<String>>();
    text.filter(|_| rest.is_empty()).context("it is UTF-32 that is damaged or cut short")
}

/// A key or heading without its letter case, spaces and punctuation: `Marker ID` and `marker_id` give `markerid`.
pub(super) fn bare_name(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Text from an input, quoted for a message: short, and with no control characters for a terminal to obey.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 80;
    let start: String = text.chars().take(LONGEST).collect();
    format!("{start:?}{}", if start.len() < text.len() { "..." } else { "" })
}

/// The path as one word of a shell command, and not one that is taken for a flag.
pub(crate) fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    let text = format!("{}{text}", if text.starts_with('-') { "./" } else { "" });
    if text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        text
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

/// `3, 7, 12` for a message; `None` if there are none.
pub(crate) fn id_list(ids: impl IntoIterator<Item = impl Display>) -> Option<String> {
    /// A few lines of a terminal.
    const LISTED_IDS: usize = 30;
    let mut ids = ids.into_iter();
    let listed: Vec<_> = ids.by_ref().take(LISTED_IDS).map(|id| id.to_string()).collect();
    let more = Some(ids.count()).filter(|&count| count > 0).map(|count| format!(" and {count} more"));
    (!listed.is_empty()).then(|| listed.join(", ") + &more.unwrap_or_default())
}

/// A sentence for each marker that its owner should look at, but only one for a batch of another size.
pub(crate) fn marker_warnings(map: &Map) -> Vec<String> {
    let (sentence, batch) = map.other_size().unzip();
    let batch = batch.unwrap_or_default();
    let of_batch = sentence.zip(id_list(&batch)).map(|(sentence, ids)| format!("{sentence} (id {ids})"));
    let single = map.markers.iter().filter(|marker| !batch.contains(&marker.id)).filter_map(Marker::warning);
    of_batch.into_iter().chain(single).collect()
}

/// The order of names with runs of digits compared as numbers, so that `img2` comes before `img10`.
pub(super) fn natural_order(a: &str, b: &str) -> Ordering {
    fn runs(name: &str) -> impl Iterator<Item = (usize, &[u8])> {
        name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(|run| {
            let zeros = run.iter().take_while(|&&digit| digit == b'0').count();
            (if run[0].is_ascii_digit() { run.len() - zeros } else { usize::MAX }, &run[zeros..])
        })
    }
    runs(a).cmp(runs(b)).then_with(|| a.cmp(b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let saved = "frame,id\r\ncafé,1\r2,3\n";
        for text in [saved.to_owned(), format!("\u{feff}{saved}")] {
            let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
            for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
                assert_eq!(decode(bytes).unwrap(), "frame,id\ncafé,1\n2,3\n");
            }
        }
        assert_eq!(decode("\u{feff}é".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect()).unwrap(), "é");
        assert_eq!(decode(b"caf\xe9\x1a".to_vec()).unwrap(), "café");
    }

    #[test]
    fn what_is_not_text_is_named() {
        let cases: [(&[u8], _); 8] = [
            (b"PK\x03\x04\0\0mtx.npy", ".npz"),
            (b"\x80\x04\x95", "pickle"),
            (b"\xff\xd8\xff\xe0", "detect_markers"),
            (b"\0\0\0\x18ftypmp42", "video"),
            (b"PK\x03\x04", "spreadsheet"),
            (b"\x1f\x8b", "gzip"),
            (b"ab\0c", "not a text"),
            (b"\xff\xfea", "cut"),
        ];
        for (bytes, cause) in cases {
            assert!(decode(bytes.to_vec()).unwrap_err().to_string().contains(cause));
        }
    }

    #[test]
    fn a_folder_is_called_one() {
        assert!(format!("{:#}", read(tempfile::tempdir().unwrap().path()).unwrap_err()).contains("it is a folder"));
    }

    #[test]
    fn a_file_past_the_limit_is_refused_by_name() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(limits::TEXT_FILE_BYTES as u64 + 1).unwrap();
        let message = format!("{:#}", read(file.path()).unwrap_err());
        assert!(message.contains("1 GiB") && message.contains(file.path().to_str().unwrap()), "{message}");
    }
}
