//! Text to preprocessing tokens. Spliced lines are joined, and only `ldls:` comments are kept.

use crate::limits;
use crate::token::{Kind, Token};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lexeme {
    pub token: Token,
    pub start: u32,
    pub end: u32,
    /// Counted from 1.
    pub line: u32,
    /// The first token of a logical line.
    pub starts_line: bool,
    pub is_unindented: bool,
}

/// The tokens of one file, before preprocessing.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Lexed {
    pub(crate) lexemes: Vec<Lexeme>,
    /// The indices of the `#` tokens that start directives.
    pub(crate) directives: Vec<usize>,
    /// Where a comment starts that never ends.
    pub(crate) open_comment: Option<u32>,
    /// The first of the [`ODD_BLANKS`] outside comments and literals, and where it is.
    pub(crate) odd_blank: Option<(char, u32)>,
    pub(crate) is_too_large: bool,
    /// The same for all paths that lead to the file, if that is known.
    pub identity: Option<u128>,
}

impl Lexed {
    pub fn new(text: &str) -> Self {
        if text.len() > limits::FILE_BYTES {
            return Self { is_too_large: true, ..Self::default() };
        }
        let at = if text.starts_with('\u{feff}') { '\u{feff}'.len_utf8() } else { 0 };
        let lexed = Self { lexemes: Vec::with_capacity(text.len() / 6), ..Self::default() };
        let mut lexer = Lexer { text, at, line: 1, counted: 0, lexed };
        lexer.run();
        lexer.lexed
    }

    /// Whether it can be preprocessed apart from the text around it: it defines and includes nothing,
    /// and closes the conditionals that it opens.
    pub(crate) fn is_self_contained(&self) -> bool {
        let word = |at: usize| self.lexemes.get(at).map_or("", |it| it.token.text.as_str());
        let mut depth = 0;
        let is_harmless = |&hash: &usize| match (word(hash + 1), word(hash + 2)) {
            ("pragma", name) => !matches!(name, "once" | "push_macro" | "pop_macro"),
            ("elif" | "else", _) => depth > 0,
            (name @ ("if" | "ifdef" | "ifndef" | "endif"), _) => {
                depth += if name == "endif" { -1 } else { 1 };
                depth >= 0
            }
            _ => false,
        };
        self.directives.iter().all(is_harmless)
            && depth == 0
            && self.open_comment.is_none()
            && self
                .lexemes
                .iter()
                .all(|it| !matches!(&*it.token.text, "__COUNTER__" | "__has_include"))
    }
}

const PUNCTUATORS: [&str; 26] = [
    "<<=", ">>=", "...", "->*", "::", "->", "++", "--", "<<", ">>", "<=", ">=", "==", "!=", "&&",
    "||", "+=", "-=", "*=", "/=", "%=", "&=", "|=", "^=", "##", ".*",
];

/// Blanks that come with pasted text, or with two files joined.
const ODD_BLANKS: [char; 4] = ['\u{a0}', '\u{200b}', '\u{3000}', '\u{feff}'];

struct Lexer<'a> {
    text: &'a str,
    at: usize,
    /// The line of the byte at `counted`.
    line: u32,
    counted: usize,
    lexed: Lexed,
}

impl Lexer<'_> {
    fn run(&mut self) {
        let (mut starts_line, mut spaced) = (true, false);
        loop {
            self.at = self.skip_splices(self.at);
            let start = self.at;
            let Some(byte) = self.bump() else { return };
            let kind = match byte {
                b'\n' | b'\r' => {
                    starts_line = true;
                    None
                }
                b' ' | b'\t' | 0x0b | 0x0c | 0x1a | 0 => None,
                b'/' if matches!(self.peek(), Some(b'/' | b'*')) => {
                    if let Some(body) = self.comment(start) {
                        self.push(Token::new(Kind::Annotation, body), start, starts_line);
                    }
                    None
                }
                b'0'..=b'9' => Some(self.number()),
                b'.' if self.peek().is_some_and(|next| next.is_ascii_digit()) => {
                    Some(self.number())
                }
                b'"' | b'\'' => Some(self.quoted(byte)),
                0x80.. if self.skip_odd_blank(start) => None,
                _ if is_word_byte(byte) => Some(self.word(start)),
                b'(' | b')' | b'[' | b']' | b'{' | b'}' | b',' | b';' | b'?' | b'~' => {
                    Some(Kind::Punct)
                }
                b'\\' | b'@' | b'`' => Some(Kind::Stray),
                _ if byte.is_ascii_punctuation() => Some(self.punctuator(byte)),
                _ => Some(Kind::Stray),
            };
            let Some(kind) = kind else {
                spaced = true;
                continue;
            };
            let raw = &self.text[start..self.at];
            let token = match raw.contains('\\') {
                true => Token::new(kind, self.unspliced(start, self.at)),
                false => Token::new(kind, raw),
            };
            if starts_line && token.word() == "#" {
                self.lexed.directives.push(self.lexed.lexemes.len());
            }
            self.push(Token { spaced, ..token }, start, starts_line);
            (starts_line, spaced) = (false, false);
        }
    }

    fn push(&mut self, token: Token, start: usize, starts_line: bool) {
        let bytes = self.text.as_bytes();
        self.line +=
            bytes[self.counted..start].iter().filter(|&&byte| byte == b'\n').count() as u32;
        self.counted = start;
        let is_unindented = start == 0 || matches!(bytes[start - 1], b'\n' | b'\r');
        let (start, end, line) = (start as u32, self.at as u32, self.line);
        self.lexed.lexemes.push(Lexeme { token, start, end, line, starts_line, is_unindented });
    }

    /// Like compilers, allows blanks between the backslash and the line end.
    fn skip_splices(&self, mut at: usize) -> usize {
        let bytes = self.text.as_bytes();
        while bytes.get(at) == Some(&b'\\') {
            let blanks = bytes[at + 1..].iter().take_while(|b| matches!(b, b' ' | b'\t')).count();
            at += match bytes[at + 1 + blanks..] {
                [b'\r', b'\n', ..] => blanks + 3,
                [b'\r' | b'\n', ..] => blanks + 2,
                _ => break,
            };
        }
        at
    }

    fn unspliced(&self, start: usize, end: usize) -> String {
        let mut text = String::new();
        let mut at = self.skip_splices(start);
        while let Some(character) = self.text.get(at..end).and_then(|rest| rest.chars().next()) {
            text.push(character);
            at = self.skip_splices(at + character.len_utf8());
        }
        text
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.skip_splices(self.at)).copied()
    }

    fn bump(&mut self) -> Option<u8> {
        self.bump_if(|_| true)
    }

    fn bump_if(&mut self, accept: impl Fn(u8) -> bool) -> Option<u8> {
        let at = self.skip_splices(self.at);
        let byte = self.text.as_bytes().get(at).copied().filter(|&byte| accept(byte))?;
        self.at = at + 1;
        Some(byte)
    }

    /// Skips a comment, and returns what follows `ldls:` in it.
    fn comment(&mut self, start: usize) -> Option<String> {
        let is_block = self.bump() == Some(b'*');
        let body = self.at;
        let mut end;
        if is_block {
            loop {
                let Some(star) = self.text[self.at..].find('*') else {
                    self.lexed.open_comment = Some(start as u32);
                    self.at = self.text.len();
                    return None;
                };
                end = self.at + star;
                self.at = end + 1;
                if self.bump_if(|byte| byte == b'/').is_some() {
                    break;
                }
            }
        } else {
            while self.bump_if(|byte| !matches!(byte, b'\n' | b'\r')).is_some() {}
            end = self.at;
        }
        let rest =
            self.text[body..end].trim_start_matches(['/', ' ', '\t']).strip_prefix("ldls:")?;
        Some(self.unspliced(end - rest.len(), end).trim().to_owned())
    }

    fn number(&mut self) -> Kind {
        loop {
            match self.bump_if(|byte| is_word_byte(byte) || byte == b'.') {
                Some(b'e' | b'E' | b'p' | b'P') => drop(self.bump_if(|b| matches!(b, b'+' | b'-'))),
                Some(_) => {}
                None => match self.text.as_bytes()[self.at..] {
                    [b'\'', digit, ..] if digit.is_ascii_hexdigit() => self.at += 1,
                    _ => return Kind::Number,
                },
            }
        }
    }

    fn skip_odd_blank(&mut self, start: usize) -> bool {
        let Some(blank) = self.text[start..].chars().next().filter(|it| ODD_BLANKS.contains(it))
        else {
            return false;
        };
        self.lexed.odd_blank.get_or_insert((blank, start as u32));
        self.at = start + blank.len_utf8();
        true
    }

    fn word(&mut self, start: usize) -> Kind {
        while let Some(byte) = self.bump_if(is_word_byte) {
            if byte >= 0xc0 && self.text[self.at - 1..].starts_with(ODD_BLANKS) {
                self.at -= 1;
                break;
            }
        }
        match (self.peek(), &self.text[start..self.at]) {
            (Some(b'"'), "R" | "LR" | "uR" | "UR" | "u8R") => self.raw_string(),
            (Some(quote @ (b'"' | b'\'')), "L" | "u" | "U" | "u8") => {
                self.bump();
                self.quoted(quote)
            }
            _ => Kind::Identifier,
        }
    }

    /// A quote with no partner on its line is stray, as in the prose of an `#if 0` block.
    fn quoted(&mut self, quote: u8) -> Kind {
        let body = self.at;
        let on_line = |byte| !matches!(byte, b'\n' | b'\r');
        while let Some(byte) = self.bump_if(on_line) {
            if byte == quote {
                return if quote == b'"' { Kind::String } else { Kind::Char };
            } else if byte == b'\\' {
                self.bump_if(on_line);
            }
        }
        // Giving up the rest of a long line keeps a line of escaped quotes from quadratic time.
        if self.at - body < 1000 {
            self.at = body;
        }
        Kind::Stray
    }

    fn raw_string(&mut self) -> Kind {
        self.bump();
        let rest = &self.text[self.at..];
        let Some(open) = rest.bytes().take(17).position(|byte| byte == b'(') else {
            return Kind::Stray;
        };
        let closer = format!("){}\"", &rest[..open]);
        let end = rest.find(&closer).map(|close| close + closer.len());
        self.at += end.unwrap_or(rest.len());
        if end.is_some() { Kind::String } else { Kind::Stray }
    }

    fn punctuator(&mut self, first: u8) -> Kind {
        let after_first = self.at;
        if self.peek().is_some_and(|next| next.is_ascii_punctuation()) {
            for candidate in PUNCTUATORS.iter().filter(|text| text.as_bytes()[0] == first) {
                if candidate.bytes().skip(1).all(|byte| self.bump() == Some(byte)) {
                    break;
                }
                self.at = after_first;
            }
        }
        Kind::Punct
    }
}

fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$' | 0x80..)
}
