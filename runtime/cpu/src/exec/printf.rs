//! Formats a device `printf`, whose format and arguments are in the device's memory.
//!
//! The C library formats each conversion, as it does for a GPU.

use std::ffi::CString;

const MAX_STRING: u64 = 1 << 16;
const MAX_WIDTH: i32 = 1 << 12;
const LENGTHS: [char; 6] = ['h', 'l', 'L', 'z', 'j', 't'];

/// Reads one byte of memory, if there is one at the address.
type Memory<'a> = &'a dyn Fn(u64) -> Option<u8>;

pub(super) fn string(memory: Memory, address: u64) -> String {
    let bytes = (0..MAX_STRING)
        .map_while(|index| memory(address.wrapping_add(index)).filter(|&byte| byte != 0));
    String::from_utf8_lossy(&bytes.collect::<Vec<u8>>()).into_owned()
}

/// The packed arguments, each aligned to its size.
struct Arguments<'a> {
    memory: Memory<'a>,
    next: u64,
}

impl Arguments<'_> {
    fn take(&mut self, size: u64) -> u64 {
        let start = self.next.wrapping_add(size - 1) & !(size - 1);
        self.next = start.wrapping_add(size);
        (0..size).fold(0, |value, index| {
            value | u64::from((self.memory)(start + index).unwrap_or(0)) << (8 * index)
        })
    }

    /// A width or precision, which `*` takes from the arguments.
    fn count(&mut self, text: &str) -> Option<i32> {
        let count = match text {
            "*" => self.take(4) as i32,
            "" => 0,
            digits => digits.parse::<u16>().ok()?.into(),
        };
        Some(count.clamp(-MAX_WIDTH, MAX_WIDTH))
    }

    /// Formats one conversion, such as `%-8.3lf`.
    fn convert(&mut self, text: &str) -> Option<String> {
        let (body, kind) = text[1..].split_at(text.len() - 2);
        let sizes = body.trim_start_matches(['-', '+', ' ', '#', '0']);
        let (flags, counts) = (&body[..body.len() - sizes.len()], sizes.trim_end_matches(LENGTHS));
        let (width, precision) =
            counts.split_once('.').map_or((counts, None), |(a, b)| (a, Some(b)));
        let counts = [self.count(width)?, precision.map_or(Some(-1), |it| self.count(it))?];
        let (length, value) = match kind {
            "%" => return Some("%".into()),
            "s" => ("", Argument::Text(CString::new(string(self.memory, self.take(8))).ok()?)),
            "c" => ("", Argument::Int(self.take(4) as i32)),
            "p" => ("", Argument::Long(self.take(8))),
            _ if "aAeEfFgG".contains(kind) => ("", Argument::Double(f64::from_bits(self.take(8)))),
            _ if body.ends_with("hh") => ("hh", Argument::Int(self.take(4) as i32)),
            _ if body.ends_with('h') => ("h", Argument::Int(self.take(4) as i32)),
            _ if body.ends_with(LENGTHS) => ("ll", Argument::Long(self.take(8))),
            _ => ("", Argument::Int(self.take(4) as i32)),
        };
        value.print(&CString::new(format!("%{flags}*.*{length}{kind}")).ok()?, counts)
    }
}

enum Argument {
    Int(i32),
    Long(u64),
    Double(f64),
    Text(CString),
}

impl Argument {
    #[allow(unsafe_code)]
    fn print(&self, conversion: &CString, [width, precision]: [i32; 2]) -> Option<String> {
        let print = |buffer: &mut [u8]| {
            let (to, room, form) = (buffer.as_mut_ptr().cast(), buffer.len(), conversion.as_ptr());
            // SAFETY: `convert` made `form` one conversion with `*.*`, for this type, and never `%n`.
            unsafe {
                match self {
                    Self::Int(value) => libc::snprintf(to, room, form, width, precision, *value),
                    Self::Long(value) => libc::snprintf(to, room, form, width, precision, *value),
                    Self::Double(value) => libc::snprintf(to, room, form, width, precision, *value),
                    Self::Text(text) => {
                        libc::snprintf(to, room, form, width, precision, text.as_ptr())
                    }
                }
            }
        };
        let length = usize::try_from(print(&mut [])).ok()?;
        let mut buffer = vec![0; length + 1];
        print(&mut buffer);
        Some(String::from_utf8_lossy(&buffer[..length]).into_owned())
    }
}

/// The text, and the number of conversions. One that makes no sense is printed as it stands.
pub(super) fn format(memory: Memory, format: u64, arguments: u64) -> (String, u64) {
    let format = string(memory, format);
    let mut arguments = Arguments { memory, next: arguments };
    let (mut text, mut conversions, mut rest) = (String::new(), 0, format.as_str());
    while let Some(start) = rest.find('%')
        && let Some(length) = rest[start + 1..].find(|c| "diouxXaAeEfFgGcsp%".contains(c))
    {
        let conversion = &rest[start..start + length + 2];
        text += &rest[..start];
        text += arguments.convert(conversion).as_deref().unwrap_or(conversion);
        conversions += u64::from(!conversion.ends_with('%'));
        rest = &rest[start + conversion.len()..];
    }
    (text + rest, conversions)
}
