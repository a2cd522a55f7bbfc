//! A recursive-descent parser: the module level here, bodies in `body`, operands in `operand`.

mod body;
mod operand;

use std::collections::HashMap;

use crate::lexer::{Lexer, Token, unescape};
use crate::*;

/// How deep blocks, brackets and inlined calls may nest; it keeps every walk of the tree off the
/// end of the stack.
pub(crate) const MAX_NESTING: u32 = 128;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} of the PTX: {message}")]
pub struct ParseError {
    pub line: usize,
    pub message: String,
}

type Parsed<T> = Result<T, ParseError>;

pub fn parse(text: &str) -> Result<Module, ParseError> {
    let mut module = Parser::new(text).module()?;
    crate::dwarf::restore_inlined_calls(&mut module);
    Ok(module)
}

/// Parses a piece of a function's body, for a rewrite to insert.
pub fn parse_statements(text: &str) -> Result<Vec<Statement>, ParseError> {
    Parser::new(text).statements(Token::End)
}

struct Parser<'a> {
    lexer: Lexer<'a>,
    token: Token<'a>,
    depth: u32,
    loc: Option<Loc>,
    /// The latest `.loc` for each place, through which `inlined_at` finds the rest of its chain.
    locs: HashMap<[u32; 3], Loc>,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Self {
        let mut lexer = Lexer::new(text);
        Parser { token: lexer.next(), lexer, depth: 0, loc: None, locs: HashMap::new() }
    }

    fn advance(&mut self) {
        self.token = self.lexer.next();
    }

    fn fail<T>(&self, message: impl Into<String>) -> Parsed<T> {
        Err(ParseError { line: self.lexer.line(), message: message.into() })
    }

    fn expected<T>(&self, what: &str) -> Parsed<T> {
        let found = match self.token {
            Token::Word(text) | Token::Number(text) => format!("`{text}`"),
            Token::Directive(text) => format!("`.{text}`"),
            Token::Text(_) => "a string".into(),
            Token::Punct(punct) => format!("`{}`", punct.escape_debug()),
            Token::End => "the end of the text".into(),
        };
        self.fail(format!("expected {what}, found {found}"))
    }

    fn eat_token(&mut self, token: Token) -> bool {
        let found = self.token == token;
        if found {
            self.advance();
        }
        found
    }

    fn eat(&mut self, punct: char) -> bool {
        self.eat_token(Token::Punct(punct))
    }

    fn expect(&mut self, punct: char) -> Parsed<()> {
        if self.eat(punct) { Ok(()) } else { self.expected(&format!("`{punct}`")) }
    }

    fn name(&mut self) -> Parsed<Name> {
        let Token::Word(word) = self.token else { return self.expected("a name") };
        self.advance();
        Ok(word.into())
    }

    fn string(&mut self) -> Parsed<String> {
        let Token::Text(text) = self.token else { return self.expected("a string") };
        self.advance();
        Ok(unescape(text))
    }

    fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_NESTING {
            return self.fail(format!("brackets nest more than {MAX_NESTING} deep"));
        }
        self.depth += 1;
        let result = inner(self);
        self.depth -= 1;
        result
    }

    /// Items between commas, up to and including `close`.
    fn list<T>(
        &mut self,
        close: char,
        mut item: impl FnMut(&mut Self) -> Parsed<T>,
    ) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            if !items.is_empty() && !self.eat(',') {
                return self.expected(&format!("`,` or `{close}`"));
            }
            items.push(self.nested(&mut item)?);
        }
        Ok(items)
    }

    fn module(mut self) -> Parsed<Module> {
        let mut module = Module::default();
        if !self.eat_token(Token::Directive("version")) {
            return self.expected("`.version`");
        }
        let Token::Number(version) = self.token else { return self.expected("a version") };
        module.version = version.into();
        self.advance();
        let mut positions: HashMap<Name, usize> = HashMap::new();
        while self.token != Token::End {
            if self.module_directive(&mut module)? {
                continue;
            }
            let linkage = self.linkage();
            if !matches!(self.token, Token::Directive("entry" | "func")) {
                module.variables.extend(self.variables(linkage)?);
                continue;
            }
            let function = self.function(linkage)?;
            match *positions.entry(function.name.clone()).or_insert(module.functions.len()) {
                new if new == module.functions.len() => module.functions.push(function),
                known if function.body.is_some() => module.functions[known] = function,
                _ => {}
            }
        }
        Ok(module)
    }

    /// Takes a directive that declares nothing, if one is next.
    fn module_directive(&mut self, module: &mut Module) -> Parsed<bool> {
        if self.eat_token(Token::Directive("target")) {
            loop {
                module.targets.extend(Some(self.name()?).filter(|target| target != "debug"));
                if !self.eat(',') {
                    break;
                }
            }
        } else if self.eat_token(Token::Directive("address_size")) {
            if self.unsigned::<u32>()? != 64 {
                return self.fail("only 64-bit addresses are supported");
            }
        } else if self.eat_token(Token::Directive("file")) {
            module.files.insert(self.unsigned()?, self.string()?);
            while self.eat(',') {
                self.unsigned::<u64>()?;
            }
        } else if self.eat_token(Token::Directive("pragma")) {
            self.list(';', Self::string)?;
        } else if self.eat_token(Token::Directive("section")) {
            let Token::Directive(name) = self.token else {
                return self.expected("a section's name");
            };
            let Some(text) = self.lexer.take_until("{").and_then(|_| self.lexer.take_until("}"))
            else {
                return self.fail(format!("the section .{name} is not closed"));
            };
            module.sections.entry(format!(".{name}").into()).or_default().push_str(text);
            self.advance();
        } else {
            return Ok(false);
        }
        Ok(true)
    }

    fn linkage(&mut self) -> Linkage {
        let linkage = match self.token {
            Token::Directive("visible") => Linkage::Visible,
            Token::Directive("extern") => Linkage::Extern,
            Token::Directive("weak") => Linkage::Weak,
            Token::Directive("common") => Linkage::Common,
            _ => return Linkage::Internal,
        };
        self.advance();
        linkage
    }

    fn function(&mut self, linkage: Linkage) -> Parsed<Function> {
        let is_kernel = self.token == Token::Directive("entry");
        self.advance();
        let mut function = Function { linkage, is_kernel, ..self.signature()? };
        if !self.eat(';') {
            self.expect('{')?;
            self.loc = None;
            function.body = Some(self.statements(Token::Punct('}'))?);
        }
        Ok(function)
    }

    fn signature(&mut self) -> Parsed<Function> {
        let mut function = Function {
            returns: self.params()?,
            name: self.name()?,
            params: self.params()?,
            ..Function::default()
        };
        while let Token::Directive(name) = self.token {
            self.advance();
            if name == "pragma" {
                self.list(';', Self::string)?;
                continue;
            }
            let mut values = Vec::new();
            while matches!(self.token, Token::Number(_)) || (!values.is_empty() && self.eat(',')) {
                values.push(self.unsigned()?);
            }
            function.directives.push(Directive { name: name.into(), values });
        }
        Ok(function)
    }

    fn params(&mut self) -> Parsed<Vec<Variable>> {
        if !self.eat('(') {
            return Ok(Vec::new());
        }
        self.list(')', |parser| {
            let head = parser.variable_head(Linkage::Internal)?;
            parser.declarator(head)
        })
    }

    /// One declaration, which may name several variables.
    fn variables(&mut self, linkage: Linkage) -> Parsed<Vec<Variable>> {
        let head = self.variable_head(linkage)?;
        self.list(';', |parser| parser.declarator(head.clone()))
    }

    fn variable_head(&mut self, linkage: Linkage) -> Parsed<Variable> {
        let Token::Directive(space) = self.token else { return self.expected("a declaration") };
        let Some(space) = Space::from_name(space) else { return self.expected("a declaration") };
        self.advance();
        let mut variable = Variable { linkage, ..Variable::new(space, Type::B8, "") };
        let (mut ty, mut describes_pointee) = (None, false);
        while let Token::Directive(word) = self.token {
            self.advance();
            match word {
                "align" => {
                    let align: u32 = self.unsigned()?;
                    if !align.is_power_of_two() {
                        return self.fail(format!("the alignment {align} is not a power of two"));
                    }
                    if !describes_pointee {
                        variable.align = Some(align);
                    }
                }
                "attribute" => {
                    self.expect('(')?;
                    variable.managed = self.eat_token(Token::Directive("managed"));
                    self.expect(')')?;
                }
                "v2" => variable.vector = 2,
                "v4" => variable.vector = 4,
                "ptr" => describes_pointee = true,
                _ if describes_pointee && Space::from_name(word).is_some() => {}
                _ if Type::from_name(word).is_some() => ty = Type::from_name(word),
                _ => return self.fail(format!("`.{word}` is not a type")),
            }
        }
        let Some(ty) = ty else { return self.expected("a type") };
        Ok(Variable { ty, ..variable })
    }

    fn declarator(&mut self, mut variable: Variable) -> Parsed<Variable> {
        variable.name = self.name()?;
        if self.eat('<') {
            variable.range = Some(self.unsigned()?);
            self.expect('>')?;
        }
        while self.eat('[') {
            variable.dimensions.push(if self.token == Token::Punct(']') {
                0
            } else {
                self.unsigned()?
            });
            self.expect(']')?;
        }
        if self.eat('=') {
            self.initializer(&mut variable.initializer)?;
        }
        Ok(variable)
    }
}
