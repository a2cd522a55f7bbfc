//! The statements of a function.

use std::sync::Arc;

use super::{MAX_NESTING, Parsed, Parser};
use crate::lexer::Token;
use crate::*;

impl Parser<'_> {
    /// Statements up to and including `end`.
    pub(super) fn statements(&mut self, end: Token) -> Parsed<Vec<Statement>> {
        let mut statements = Vec::new();
        while !self.eat_token(end) {
            if self.eat('{') {
                statements.push(Statement::Block(
                    self.nested(|parser| parser.statements(Token::Punct('}')))?,
                ));
            } else if self.eat_token(Token::Directive("loc")) {
                self.loc()?;
            } else if self.eat_token(Token::Directive("pragma")) {
                statements.extend(self.list(';', Self::string)?.into_iter().map(Statement::Pragma));
            } else if matches!(self.token, Token::Directive(_)) {
                let linkage = self.linkage();
                statements.extend(self.variables(linkage)?.into_iter().map(Statement::Variable));
            } else if !self.eat(';') {
                statements.push(self.label_or_instruction()?);
            }
        }
        Ok(statements)
    }

    fn place(&mut self) -> Parsed<[u32; 3]> {
        Ok([self.unsigned()?, self.unsigned()?, self.unsigned()?])
    }

    fn loc(&mut self) -> Parsed<()> {
        let bare = |[file, line, column]: [u32; 3]| Loc { file, line, column, inlined_at: None };
        let place = self.place()?;
        let mut loc = bare(place);
        while self.eat(',') {
            if self.eat_token(Token::Word("function_name")) {
                self.operand()?;
            } else if self.eat_token(Token::Word("inlined_at")) {
                let call = self.place()?;
                let depth = |loc: &Loc| {
                    std::iter::successors(Some(loc), |loc| loc.inlined_at.as_deref()).count()
                };
                let known =
                    self.locs.get(&call).filter(|known| depth(known) < MAX_NESTING as usize);
                loc.inlined_at = Some(Arc::new(known.cloned().unwrap_or(bare(call))));
            } else {
                return self.expected("`function_name` or `inlined_at`");
            }
        }
        // The loop that nvcc makes of a `memset` or a struct's copy keeps only the column.
        let continues = |last: &Loc| {
            [last.file, 0, last.column] == place && loc.inlined_at.as_deref() != Some(last)
        };
        if self.loc.as_ref().is_some_and(continues) {
            return Ok(());
        }
        self.locs.insert(place, loc.clone());
        self.loc = Some(loc);
        Ok(())
    }

    fn label_or_instruction(&mut self) -> Parsed<Statement> {
        let guard = if self.eat('@') {
            Some(Guard { negated: self.eat('!'), predicate: self.name()? })
        } else {
            None
        };
        let Token::Word(word) = self.token else { return self.expected("an instruction") };
        self.advance();
        if guard.is_none() && self.eat(':') {
            return self.labelled(word.into());
        }
        let mut parts = word.split('.').map(Name::from);
        let opcode = parts.next().unwrap_or_default();
        let mut modifiers: Vec<Name> = parts.collect();
        // Inline assembly may put blanks between the modifiers.
        while let Token::Directive(modifier) = self.token {
            modifiers.push(modifier.into());
            self.advance();
        }
        let operands = self.list(';', Self::operand)?;
        Ok(Statement::Instruction(Instruction {
            guard,
            opcode,
            modifiers,
            operands,
            loc: self.loc.clone(),
        }))
    }

    fn labelled(&mut self, name: Name) -> Parsed<Statement> {
        if self.eat_token(Token::Directive("callprototype")) {
            let prototype = Function { name, ..self.signature()? };
            self.expect(';')?;
            return Ok(Statement::Prototype(Box::new(prototype)));
        }
        let calls = self.eat_token(Token::Directive("calltargets"));
        if calls || self.eat_token(Token::Directive("branchtargets")) {
            return Ok(Statement::Targets { name, calls, targets: self.list(';', Self::name)? });
        }
        Ok(Statement::Label(name))
    }
}
