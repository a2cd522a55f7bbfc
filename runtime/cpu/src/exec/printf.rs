//! Formats a device `printf`, whose format and arguments are in the device's memory.

use sprintf::Printf;
use sprintf::parser::{ConversionType, FormatElement, NumericParam, parse_format_string};

const MAX_STRING: u64 = 1 << 16;
const MAX_WIDTH: i32 = 1 << 12;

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

    fn resolve(&mut self, parameter: NumericParam) -> NumericParam {
        NumericParam::Literal(match parameter {
            NumericParam::Literal(value) => value.min(MAX_WIDTH),
            NumericParam::FromArgument => (self.take(4) as i32).clamp(0, MAX_WIDTH),
        })
    }

    /// Formats one conversion, such as `%-8.3lf`.
    fn convert(&mut self, text: &str) -> Option<String> {
        let long = text.contains(['l', 'z', 'j', 't', 'p']);
        let plain = text.replace(['l', 'z', 'j', 't', 'h'], "").replace('p', "#x");
        let FormatElement::Format(mut spec) = parse_format_string(&plain).ok()?.pop()? else {
            return None;
        };
        (spec.width, spec.precision) = (self.resolve(spec.width), self.resolve(spec.precision));
        let size = if long { 8 } else { 4 };
        let value: Box<dyn Printf> = match spec.conversion_type {
            ConversionType::PercentSign => return Some("%".into()),
            ConversionType::String => Box::new(string(self.memory, self.take(8))),
            ConversionType::Char => Box::new(char::from(self.take(4) as u8)),
            _ if text.ends_with(['d', 'i']) && long => Box::new(self.take(8) as i64),
            _ if text.ends_with(['d', 'i']) => Box::new(self.take(4) as i32),
            _ if text.ends_with(['u', 'o', 'x', 'X', 'p']) => Box::new(self.take(size)),
            _ => Box::new(f64::from_bits(self.take(8))),
        };
        value.format(&spec).ok()
    }
}

/// The text, and the number of conversions. One that makes no sense is printed as it stands.
pub(super) fn format(memory: Memory, format: u64, arguments: u64) -> (String, u64) {
    let format = string(memory, format);
    let mut arguments = Arguments { memory, next: arguments };
    let (mut text, mut conversions, mut rest) = (String::new(), 0, format.as_str());
    while let Some(start) = rest.find('%')
        && let Some(length) = rest[start + 1..].find(|c| "diouxXeEfFgGcsp%".contains(c))
    {
        let conversion = &rest[start..start + length + 2];
        text += &rest[..start];
        text += arguments.convert(conversion).as_deref().unwrap_or(conversion);
        conversions += u64::from(!conversion.ends_with('%'));
        rest = &rest[start + conversion.len()..];
    }
    (text + rest, conversions)
}
