//! Files as people save them. Every text that ldls reads is decoded here.

use std::fs;
use std::io::{self, Read};
use std::path::{Component, Path, PathBuf};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Above the largest generated sources and compilation databases, below what exhausts memory.
const MAX_FILE_BYTES: u64 = 256 << 20;
const BOM: &str = "\u{feff}";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Charset {
    Utf8,
    Utf16Le,
    Utf16Be,
    /// Any 8-bit code page. It is read as Windows-1252, a superset of Latin-1 that gives each byte
    /// a character of its own, so writing it back changes no byte.
    Legacy,
}

/// How a file was stored, so that it can be stored the same way again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding {
    charset: Charset,
    has_bom: bool,
}

impl Encoding {
    pub fn is_legacy(self) -> bool {
        self.charset == Charset::Legacy
    }

    /// The byte-order mark of a UTF-8 file that has one, or nothing.
    pub fn utf8_mark(self) -> &'static str {
        if self.has_bom && self.charset == Charset::Utf8 { BOM } else { "" }
    }

    pub fn encode(self, text: &str) -> io::Result<Vec<u8>> {
        let text = if self.has_bom { format!("{BOM}{text}") } else { text.to_owned() };
        Ok(match self.charset {
            Charset::Utf8 => text.into_bytes(),
            Charset::Utf16Le => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Charset::Utf16Be => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            Charset::Legacy if self.has_bom => {
                return Err(invalid(
                    "it is marked as UTF-8 but has other bytes; save it in one encoding",
                ));
            }
            Charset::Legacy => match WINDOWS_1252.encode(&text) {
                (bytes, _, false) => bytes.into_owned(),
                _ => return Err(invalid("the new text does not fit the file's 8-bit encoding")),
            },
        })
    }
}

fn invalid(cause: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause)
}

fn detect_charset(bytes: &[u8]) -> io::Result<Charset> {
    Ok(match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(invalid("it is UTF-32; save it as UTF-8"));
        }
        // With no mark, UTF-16 shows in the zero halves of the ASCII that code starts with.
        [0xff, 0xfe, ..] | [1..=0x7f, 0, 1..=0x7f, 0, ..] => Charset::Utf16Le,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, 1..=0x7f, ..] => Charset::Utf16Be,
        _ if str::from_utf8(bytes).is_ok() => Charset::Utf8,
        _ => Charset::Legacy,
    })
}

/// The text without its byte-order mark.
pub fn decode(bytes: &[u8]) -> io::Result<(String, Encoding)> {
    let charset = detect_charset(bytes)?;
    let codec = match charset {
        Charset::Utf8 => encoding_rs::UTF_8,
        Charset::Utf16Le => UTF_16LE,
        Charset::Utf16Be => UTF_16BE,
        Charset::Legacy if bytes.starts_with(b"\xef\xbb\xbf") => {
            return decode_marked_legacy(&bytes[3..]);
        }
        Charset::Legacy => WINDOWS_1252,
    };
    let text = codec
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| invalid("it starts as UTF-16 but is cut short or damaged"))?;
    if text.contains('\0') {
        return Err(invalid("it holds NUL bytes, so it is not a text file"));
    }
    let unmarked = text.strip_prefix(BOM);
    let encoding = Encoding { charset, has_bom: unmarked.is_some() };
    Ok((unmarked.unwrap_or(&text).to_owned(), encoding))
}

/// A file that is marked as UTF-8 and has 8-bit text pasted into it. Compilers take it, so ldls
/// checks it. No encoding reproduces it, so `encode` refuses and a fix cannot damage it.
fn decode_marked_legacy(bytes: &[u8]) -> io::Result<(String, Encoding)> {
    let text = String::from_utf8_lossy(bytes).into_owned();
    Ok((text, Encoding { charset: Charset::Legacy, has_bom: true }))
}

pub fn read(path: &Path) -> io::Result<(String, Encoding)> {
    // Opening a pipe or reading a device may never end.
    let metadata = fs::metadata(path)?;
    if !metadata.is_file() {
        return Err(invalid("it is not a regular file"));
    }
    if metadata.len() > MAX_FILE_BYTES {
        return Err(invalid("it is larger than the limit of 256 MiB"));
    }
    let mut bytes = Vec::with_capacity(metadata.len() as usize);
    fs::File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes)?;
    decode(&bytes)
}

pub fn read_text(path: &Path) -> anyhow::Result<String> {
    let (text, _) = read(path).map_err(|error| anyhow::anyhow!(unreadable(path, &error)))?;
    Ok(text)
}

pub fn unreadable(path: &Path, error: &io::Error) -> String {
    let cause = error.to_string();
    let cause = cause.split(" (os error").next().unwrap_or_default();
    format!("cannot read {}: {cause}", path.display())
}

pub fn has_extension(path: &Path, known: &[&str]) -> bool {
    path.extension().is_some_and(|own| known.iter().any(|it| own.eq_ignore_ascii_case(it)))
}

pub fn is_source(path: &Path) -> bool {
    has_extension(path, &["cu", "hip", "c", "cc", "cpp", "cxx", "c++"])
}

pub fn is_header(path: &Path) -> bool {
    has_extension(path, &["cuh", "h", "hh", "hpp", "hxx", "inl"])
}

/// One spelling for each path, found without the file system: the file need not exist.
pub fn absolute(path: &Path) -> PathBuf {
    let mut normal = PathBuf::new();
    for component in std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components() {
        match component {
            Component::ParentDir => drop(normal.pop()),
            Component::CurDir => {}
            other => normal.push(other),
        }
    }
    normal
}

/// From the working folder if it lies in there, as a user would have named it.
pub fn shown(path: &Path) -> PathBuf {
    let path = absolute(path);
    path.strip_prefix(absolute(Path::new("."))).map_or(path.clone(), Into::into)
}

/// A program's path from `folder`. A bare name is left for the search of `PATH`.
pub fn program_from(folder: &Path, program: PathBuf) -> PathBuf {
    if program.iter().count() > 1 { absolute(&folder.join(program)) } else { program }
}

/// The way from `folder` to `path`, with forward slashes.
pub fn path_from(folder: &Path, path: &Path) -> String {
    let (folder, path) = (absolute(folder), absolute(path));
    let shared = folder.iter().zip(&path).take_while(|(left, right)| left == right).count();
    let up = folder.iter().skip(shared).map(|_| "..".into());
    let down = path.iter().skip(shared).map(|part| part.to_string_lossy());
    up.chain(down).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_encoding_decodes_to_the_same_text_and_back_to_the_same_bytes() {
        let text = "// café\r\nint x;\n";
        let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(unit).collect()
        };
        let marked = format!("{BOM}{text}");
        for bytes in [
            text.as_bytes().to_vec(),
            marked.as_bytes().to_vec(),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(text, u16::to_le_bytes),
            utf16(text, u16::to_be_bytes),
            b"// caf\xe9\r\nint x;\n".to_vec(),
        ] {
            let (decoded, encoding) = decode(&bytes).unwrap();
            assert_eq!(decoded, text);
            assert_eq!(encoding.encode(&decoded).unwrap(), bytes);
        }
    }

    #[test]
    fn every_byte_of_an_unknown_code_page_survives() {
        let bytes: Vec<u8> = (1..=255).collect();
        let (text, encoding) = decode(&bytes).unwrap();
        assert_eq!(encoding.encode(&text).unwrap(), bytes);
    }

    #[test]
    fn mixed_encodings_are_read_but_never_written() {
        let (text, encoding) = decode(b"\xef\xbb\xbfint x; // caf\xe9").unwrap();
        assert!(text.starts_with("int x;"));
        assert!(encoding.encode(&text).is_err());
    }

    #[test]
    fn what_is_not_text_is_refused_with_the_cause() {
        let cause = |bytes: &[u8]| decode(bytes).unwrap_err().to_string();
        assert!(cause(b"\x7fELF\0\0").contains("NUL"));
        assert!(cause(b"\xff\xfe\0\0a\0\0\0").contains("UTF-32"));
        assert!(cause(b"\xff\xfea\0b").contains("cut short"));
    }
}
