//! Splits PTX into tokens, on demand.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token<'a> {
    /// A name with any dotted suffixes: `%tid.x`, `ld.shared::cta.u32`.
    Word(&'a str),
    /// One dotted name, without its dot.
    Directive(&'a str),
    Number(&'a str),
    /// The content of a string, escapes unresolved.
    Text(&'a str),
    Punct(char),
    End,
}

#[derive(Clone)]
pub(crate) struct Lexer<'a> {
    text: &'a str,
    position: usize,
}

fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$')
}

impl<'a> Lexer<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Lexer { text, position: 0 }
    }

    pub(crate) fn line(&self) -> usize {
        self.text[..self.position].matches('\n').count() + 1
    }

    fn byte(&self, ahead: usize) -> u8 {
        self.text.as_bytes().get(self.position + ahead).copied().unwrap_or(0)
    }

    fn skip_while(&mut self, keep: impl Fn(u8) -> bool) {
        while keep(self.byte(0)) {
            self.position += 1;
        }
    }

    /// Takes the raw text up to `end`, which is skipped; none if `end` never comes.
    pub(crate) fn take_until(&mut self, end: &str) -> Option<&'a str> {
        let rest = &self.text[self.position..];
        let length = rest.find(end);
        self.position += length.map_or(rest.len(), |length| length + end.len());
        length.map(|length| &rest[..length])
    }

    fn skip_blanks(&mut self) {
        loop {
            self.skip_while(|byte| byte.is_ascii_whitespace());
            match (self.byte(0), self.byte(1)) {
                (b'/', b'/') => self.take_until("\n"),
                (b'/', b'*') => self.take_until("*/"),
                _ => return,
            };
        }
    }

    pub(crate) fn next(&mut self) -> Token<'a> {
        self.skip_blanks();
        let start = self.position;
        let Some(first) = self.text[start..].chars().next() else { return Token::End };
        self.position += first.len_utf8();
        match first {
            '.' if is_name_byte(self.byte(0)) => {
                self.skip_while(is_name_byte);
                Token::Directive(&self.text[start + 1..self.position])
            }
            '0'..='9' => {
                self.skip_while(|byte| byte.is_ascii_alphanumeric() || byte == b'.');
                let so_far = &self.text[start..self.position];
                if so_far.contains('.')
                    && so_far.ends_with(['e', 'E'])
                    && matches!(self.byte(0), b'+' | b'-')
                {
                    self.position += 1;
                    self.skip_while(|byte| byte.is_ascii_digit());
                }
                Token::Number(&self.text[start..self.position])
            }
            'a'..='z' | 'A'..='Z' | '_' | '$' | '%' => self.word(start),
            '"' => self.string(),
            other => Token::Punct(other),
        }
    }

    fn word(&mut self, start: usize) -> Token<'a> {
        loop {
            self.skip_while(is_name_byte);
            match (self.byte(0), self.byte(1)) {
                (b'.', next) if is_name_byte(next) => self.position += 1,
                (b':', b':') => self.position += 2,
                _ => return Token::Word(&self.text[start..self.position]),
            }
        }
    }

    fn string(&mut self) -> Token<'a> {
        let rest = &self.text[self.position..];
        let mut escaped = false;
        for (index, byte) in rest.bytes().enumerate() {
            if byte == b'"' && !escaped {
                self.position += index + 1;
                return Token::Text(&rest[..index]);
            }
            escaped = byte == b'\\' && !escaped;
        }
        Token::Punct('"')
    }
}

/// Resolves the escapes of a string. Compilers write the bytes of non-ASCII paths in octal.
pub(crate) fn unescape(text: &str) -> String {
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some((&byte, tail)) = rest.split_first() {
        let (byte, tail) = match (byte, tail) {
            (b'\\', [a @ b'0'..=b'3', b @ b'0'..=b'7', c @ b'0'..=b'7', tail @ ..]) => {
                ((a - b'0') << 6 | (b - b'0') << 3 | (c - b'0'), tail)
            }
            (b'\\', [b'n', tail @ ..]) => (b'\n', tail),
            (b'\\', [b't', tail @ ..]) => (b'\t', tail),
            (b'\\', [escaped, tail @ ..]) => (*escaped, tail),
            _ => (byte, tail),
        };
        bytes.push(byte);
        rest = tail;
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
