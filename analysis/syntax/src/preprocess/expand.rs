//! Macro expansion.

use super::macros::Macro;
use super::{Context, Placed, Preprocessor, lex_at};
use crate::problem::ProblemKind;
use crate::source_map::{Origin, Step};
use crate::token::{Kind, Token};
use crate::{limits, literal};
use std::sync::Arc;

/// One use of a macro.
struct Call<'a> {
    id: u32,
    definition: &'a Macro,
    args: Vec<Vec<Placed>>,
    /// Each argument with its own macros expanded, made when first needed.
    expanded: Vec<Option<Vec<Placed>>>,
}

impl Preprocessor<'_> {
    pub(super) fn next_expanded(&mut self) -> Option<Placed> {
        loop {
            let placed = self.next_raw()?;
            if placed.token.kind != Kind::Identifier || placed.is_painted {
                return Some(placed);
            }
            self.record.reads_architecture |= placed.token.text == "__CUDA_ARCH__";
            let unexpanded = match self.macros.get(&placed.token.text) {
                Some(slot) => self.expand(placed, &Arc::clone(&slot.definition)),
                None => self.expand_builtin(placed),
            };
            if unexpanded.is_some() {
                return unexpanded;
            }
        }
    }

    /// Expands `tokens` as if nothing followed them.
    pub(super) fn expand_alone(&mut self, tokens: Vec<Placed>) -> Vec<Placed> {
        if let Some(first) =
            tokens.first().filter(|_| self.isolation.len() >= limits::MACRO_NESTING)
        {
            let message = format!("macro calls nest more than {} deep", limits::MACRO_NESTING);
            self.stop(first.origin, message);
        }
        let mut expanded = Vec::with_capacity(tokens.len());
        self.isolation.push(self.contexts.len());
        self.push_tokens(tokens);
        while let Some(placed) = self.next_expanded() {
            expanded.push(placed);
        }
        self.isolation.pop();
        expanded
    }

    /// Queues the expansion of `name`, or returns it if no call follows.
    fn expand(&mut self, name: Placed, definition: &Macro) -> Option<Placed> {
        let (args, last) = match &definition.params {
            None => (Vec::new(), name.origin),
            Some(_) if !self.eat_open() => return Some(name),
            Some(params) => match self.arguments(&name, params.len(), definition.is_variadic) {
                Some(call) => call,
                // What is left must not parse, or the lost arguments would go unnoticed.
                None => {
                    return Some(Placed::new(
                        Token { kind: Kind::Stray, ..name.token },
                        name.origin,
                    ));
                }
            },
        };
        let id = self.map.add_call(name.origin, last);
        let mut call = Call { id, definition, expanded: vec![None; args.len()], args };
        let mut tokens = self.substitute(&mut call, &definition.body);
        if let Some(first) = tokens.first_mut() {
            first.token.spaced = name.token.spaced;
            first.is_unindented = name.is_unindented;
        }
        self.spend(1, name.origin);
        self.macros.entry(name.token.text.clone()).and_modify(|slot| slot.is_active = true);
        self.contexts
            .push(Context { tokens: tokens.into_iter(), expanding: Some(name.token.text) });
        None
    }

    fn expand_builtin(&mut self, name: Placed) -> Option<Placed> {
        let token = match name.token.text.as_str() {
            "__LINE__" => Token::new(Kind::Number, self.current_line().to_string()),
            "__FILE__" => Token::new(Kind::String, "\"\""),
            "__COUNTER__" => {
                self.counter += 1;
                Token::new(Kind::Number, (self.counter - 1).to_string())
            }
            "defined" | "__has_include" | "__has_include_next" if self.in_condition => {
                Token::new(Kind::Number, if self.test_operand(&name) { "1" } else { "0" })
            }
            // In an argument, the operand may still lack its `#`; the rescan comes back to it.
            "_Pragma" | "__pragma" if self.isolation.is_empty() && self.eat_open() => {
                self.pragma_operator(&name);
                return None;
            }
            _ => return Some(name),
        };
        Some(Placed::new(Token { spaced: name.token.spaced, ..token }, name.origin))
    }

    fn pragma_operator(&mut self, name: &Placed) {
        let Some((mut args, last)) = self.arguments(name, 1, true) else { return };
        let operand = self.expand_alone(args.remove(0));
        let line = match &operand[..] {
            [text] if text.token.kind == Kind::String => {
                let call = self.map.add_call(name.origin, last);
                let step = Some(self.map.add_step(Step { call, parameter: None }));
                let origin = Origin { place: crate::Place::NOWHERE, step };
                return self.pragma(
                    origin,
                    lex_at(&literal::unescape(&text.token.text), origin).collect(),
                );
            }
            _ => operand,
        };
        self.pragma(name.origin, line);
    }

    fn current_line(&self) -> u32 {
        let frame = self.frames.last();
        frame.and_then(|frame| frame.lexed.lexemes[..frame.next].last()).map_or(0, |last| last.line)
    }

    pub(super) fn eat_open(&mut self) -> bool {
        let Some(next) = self.next_raw() else { return false };
        let is_open = next.word() == "(";
        if !is_open {
            self.push_tokens(vec![next]);
        }
        is_open
    }

    /// Reads `count` arguments after a `(`, and returns them with the origin of the `)`.
    pub(super) fn arguments(
        &mut self,
        name: &Placed,
        count: usize,
        is_variadic: bool,
    ) -> Option<(Vec<Vec<Placed>>, Origin)> {
        let text = &name.token.text;
        let mut args = Vec::new();
        let mut current = Vec::new();
        let (mut depth, mut in_directive) = (0_usize, false);
        // HIP has this one as a function too, so its kernel may have several template arguments.
        let (is_launch, mut angles) = (text == "hipLaunchKernelGGL", 0_usize);
        let close = loop {
            let Some(placed) = self.next_raw() else {
                self.report(
                    ProblemKind::Preprocessor,
                    name.origin,
                    format!("the call of macro `{text}` lacks its `)`"),
                );
                // The tokens are given back, so that the code after a half-typed call is still seen.
                args.push(current);
                let taken = args.concat();
                self.spend(taken.len(), name.origin);
                self.push_tokens(taken);
                return None;
            };
            in_directive = in_directive && placed.token.kind != Kind::End
                || matches!(placed.token.kind, Kind::Pragma | Kind::Assume);
            match placed.word() {
                _ if in_directive => {}
                "(" => depth += 1,
                ")" if depth == 0 => break placed.origin,
                ")" => depth -= 1,
                "<" if is_launch && depth == 0 && args.is_empty() => angles += 1,
                closing @ (">" | ">>") if depth == 0 => {
                    angles = angles.saturating_sub(closing.len())
                }
                "," if depth + angles == 0 && !(is_variadic && args.len() + 1 >= count) => {
                    args.push(std::mem::take(&mut current));
                    continue;
                }
                _ => {}
            }
            current.push(placed);
        };
        if count > 0 || !args.is_empty() || !current.is_empty() {
            args.push(current);
        }
        if is_variadic && args.len() + 1 == count {
            args.push(Vec::new());
        }
        self.spend(args.iter().map(Vec::len).sum(), name.origin);
        if args.len() != count {
            let message =
                format!("macro `{text}` takes {count} arguments, but is given {}", args.len());
            self.report(ProblemKind::Preprocessor, name.origin, message);
            return None;
        }
        Some((args, close))
    }

    /// Replaces the parameters in `body`, and applies `#`, `##` and `__VA_OPT__`.
    fn substitute(&mut self, call: &mut Call<'_>, body: &[Placed]) -> Vec<Placed> {
        let definition = call.definition;
        let step = Some(self.map.add_step(Step { call: call.id, parameter: None }));
        let mut output: Vec<Placed> = Vec::with_capacity(body.len());
        // Whether the operand before a `##` left a token to paste onto.
        let mut has_left = false;
        let mut at = 0;
        while at < body.len() && !self.record.is_truncated {
            let pastes = body[at].word() == "##" && at + 1 < body.len();
            at += usize::from(pastes);
            let (placed, start) = (&body[at], output.len());
            let origin = Origin { place: placed.origin.place, step };
            let next = body.get(at + 1);
            at += 1;
            if let Some(index) =
                next.filter(|_| placed.word() == "#").and_then(|next| definition.param_index(next))
            {
                output.push(Placed::new(stringify(&call.args[index]), origin));
                at += 1;
            } else if let Some(index) = definition.param_index(placed) {
                let is_rest = definition.is_variadic && index + 1 == call.args.len();
                if pastes && has_left && is_rest && output[start - 1].word() == "," {
                    // GNU's `, ## __VA_ARGS__` pastes nothing, and drops a comma that is left over.
                    output.truncate(start - usize::from(call.args[index].is_empty()));
                    has_left = false;
                }
                let is_pasted = pastes || next.is_some_and(|next| next.word() == "##");
                self.push_argument(call, index, placed, is_pasted, &mut output);
            } else if definition.is_variadic
                && placed.token.text == "__VA_OPT__"
                && body.len() == definition.body.len()
            {
                let end = closing(body, at);
                if call.args.last().is_some_and(|rest| !rest.is_empty()) {
                    output.extend(self.substitute(call, body.get(at + 1..end).unwrap_or_default()));
                }
                at = end + 1;
            } else {
                output.push(Placed { origin, ..placed.clone() });
            }
            let added = output.len().saturating_sub(start);
            if let Some(first) = output.get_mut(start) {
                first.token.spaced = placed.token.spaced;
            }
            if pastes && has_left && added > 0 {
                paste(&mut output, start);
            }
            has_left = added > 0 || pastes && has_left;
            let text_cost = output
                .iter()
                .skip(start.saturating_sub(1))
                .take(2)
                .map(|p| p.token.text.len() / 32);
            self.spend(added + text_cost.sum::<usize>(), origin);
        }
        output
    }

    fn push_argument(
        &mut self,
        call: &mut Call<'_>,
        index: usize,
        param: &Placed,
        is_pasted: bool,
        output: &mut Vec<Placed>,
    ) {
        let written = &call.args[index];
        let tokens = match is_pasted {
            true => written,
            false => call.expanded[index].get_or_insert_with(|| self.expand_alone(written.clone())),
        };
        output.extend(tokens.iter().map(|placed| {
            let parameter = Some((param.origin.place, placed.origin.step));
            let step = Some(self.map.add_step(Step { call: call.id, parameter }));
            Placed {
                origin: Origin { step, ..placed.origin },
                is_unindented: false,
                ..placed.clone()
            }
        }));
    }
}

/// The index of the `)` that closes the `(` at `open`.
fn closing(body: &[Placed], open: usize) -> usize {
    let mut depth = 0;
    let closes = |placed: &Placed| {
        depth += i32::from(placed.word() == "(") - i32::from(placed.word() == ")");
        depth <= 0
    };
    body.iter().skip(open).position(closes).map_or(body.len(), |offset| open + offset)
}

/// Joins the token at `right` to the one before it, if the two make one token.
fn paste(output: &mut Vec<Placed>, right: usize) {
    let left = &output[right - 1];
    let mut joined =
        lex_at(&format!("{}{}", left.token.text, output[right].token.text), left.origin);
    if let (Some(mut placed), None) = (joined.next(), joined.next()) {
        placed.token.spaced = left.token.spaced;
        output[right - 1] = placed;
        output.remove(right);
    }
}

fn stringify(tokens: &[Placed]) -> Token {
    let mut text = String::from('"');
    for (index, Placed { token, .. }) in tokens.iter().enumerate() {
        if token.spaced && index > 0 {
            text.push(' ');
        }
        match token.kind {
            Kind::String | Kind::Char => {
                text.push_str(&token.text.replace('\\', "\\\\").replace('"', "\\\""))
            }
            _ => text.push_str(&token.text),
        }
    }
    Token::new(Kind::String, text + "\"")
}
