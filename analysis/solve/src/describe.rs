//! The solver's values in the user's terms: threads, iterations, elements and launches.

use crate::logic::Assignment;
use crate::sides::Side;
use ldls_model::{
    Access, AccessKind, Atoms, Cond, ForkKind, Frame, Model, Point, Role, Site, Term, Witness,
    WitnessThread,
};
use ldls_syntax::ast::{Name, Span};

pub fn site_of(point: &Point, kind: AccessKind, is_atomic: bool, label: String) -> Site<Span> {
    let (place, calls) = (point.span, point.calls.to_vec());
    Site { place, kind, is_atomic, label, calls, statement: place }
}

/// `3`, or `(3, 1)` where the extent has more than one dimension.
fn coordinates(index: [u32; 3], extent: [u32; 3]) -> String {
    let used = extent.iter().rposition(|size| *size > 1).map_or(1, |axis| axis + 1);
    let numbers: Vec<String> = index[..used].iter().map(u32::to_string).collect();
    if used == 1 { numbers.concat() } else { format!("({})", numbers.join(", ")) }
}

fn extent(sizes: [u32; 3]) -> String {
    coordinates(sizes, sizes).replace(", ", "x").replace(['(', ')'], "")
}

pub fn launch_note(witness: &Witness) -> Option<String> {
    let (block, grid) = (witness.block_dim?, witness.grid_dim?);
    let blocks =
        if grid == [1; 3] { "one block".to_string() } else { format!("{} blocks", extent(grid)) };
    Some(format!("launch: {blocks} of {}", threads(block)))
}

fn threads(block: [u32; 3]) -> String {
    format!("{} {}", extent(block), if block == [1; 3] { "thread" } else { "threads" })
}

/// `, when n = 3 and the block has 64 threads`
pub fn circumstances(model: &Model, witness: &Witness) -> String {
    let is_unknown = model
        .shape
        .as_ref()
        .is_some_and(|shape| shape.block.iter().any(|size| size.as_int().is_none()));
    let block = witness
        .block_dim
        .filter(|_| is_unknown)
        .map(|block| format!("a block has {}", threads(block)));
    let parts: Vec<String> = witness
        .values
        .iter()
        .take(4)
        .map(|(name, value)| format!("`{name}` is {value}"))
        .chain(block)
        .collect();
    if parts.is_empty() { String::new() } else { format!(", when {}", parts.join(" and ")) }
}

pub struct Viewpoint<'v> {
    pub model: &'v Model,
    pub values: &'v Assignment,
    /// The frame at which the two threads part.
    pub depth: usize,
    pub is_task: bool,
}

impl Viewpoint<'_> {
    fn number(&self, term: &Term, side: &Side) -> i64 {
        self.values.term(&side.term(term)).and_then(|value| value.try_into().ok()).unwrap_or(0)
    }

    fn triple(&self, terms: &[Term; 3], side: &Side) -> [u32; 3] {
        [0, 1, 2].map(|axis| self.number(&terms[axis], side).try_into().unwrap_or(0))
    }

    fn thread(&self, point: &Point, side: &Side, other: &Point) -> WitnessThread {
        let mut thread = WitnessThread {
            name: String::new(),
            block: [0; 3],
            thread: [0; 3],
            iteration: Vec::new(),
        };
        let mut shared_out: Vec<i64> = Vec::new();
        for (index, frame) in point.frames.iter().enumerate() {
            let is_common = index >= self.depth && index < point.common_depth(other);
            let variables = match frame {
                Frame::Loop(frame) => frame.variable.as_slice(),
                Frame::Fork(fork) => {
                    let number = fork
                        .coordinates
                        .first()
                        .map_or(0, |c| self.number(&c.term(), side))
                        .try_into()
                        .unwrap_or(0);
                    match fork.kind {
                        ForkKind::Team if index <= self.depth => thread.thread[0] = number,
                        ForkKind::Teams => thread.block[0] = number,
                        _ => {}
                    }
                    &fork.variables[..]
                }
                Frame::Task(_) => &[],
            };
            let values: Vec<(Name, i64)> = variables
                .iter()
                .filter(|v| !v.1.has(Role::Address))
                .map(|(name, term)| (name.clone(), self.number(term, side)))
                .collect();
            if is_common && !matches!(frame, Frame::Loop(frame) if frame.worksharing.is_none()) {
                shared_out.extend(values.iter().map(|value| value.1));
            }
            thread.iteration.extend(values);
        }
        let is_in_task =
            point.frames.iter().skip(self.depth).any(|frame| matches!(frame, Frame::Task(_)));
        let is_league = matches!(point.frames.get(self.depth), Some(Frame::Fork(fork)) if fork.kind == ForkKind::Teams);
        thread.name = match (&self.model.shape, &shared_out[..]) {
            (Some(shape), _) => {
                (thread.thread, thread.block) =
                    (self.triple(&shape.thread_index, side), self.triple(&shape.block_index, side));
                let name = format!(
                    "thread {}",
                    coordinates(thread.thread, self.triple(&shape.block, side))
                );
                if self.depth > 0 {
                    name
                } else {
                    format!(
                        "{name} of block {}",
                        coordinates(thread.block, self.triple(&shape.grid, side))
                    )
                }
            }
            _ if self.is_task => {
                (if is_in_task { "a task" } else { "the thread that created it" }).to_string()
            }
            (None, []) if is_league => format!("team {}", thread.block[0]),
            (None, []) => format!("thread {}", thread.thread[0]),
            (None, [only]) => format!("iteration {only}"),
            (None, several) => format!(
                "iteration ({})",
                several.iter().map(i64::to_string).collect::<Vec<_>>().join(", ")
            ),
        };
        thread
    }

    /// `s[1]`, `tile[0][3]` or `sum`.
    pub fn element(&self, access: &Access, side: &Side) -> String {
        let object = self.model.object(access.object);
        // The size of these is not that of an element.
        let is_bulk = ["memset", "memcpy", "memmove"].iter().any(|name| access.text.contains(name));
        let size = access.size.as_int().filter(|size| *size > 0 && !is_bulk);
        let is_subscripted =
            access.text.ends_with(']') || access.text.contains('(') || access.text.starts_with('*');
        let (Some(size), true, false) =
            (size, is_subscripted && !object.is_scalar, object.name.is_empty())
        else {
            return if object.is_scalar || access.text.contains('(') && !object.name.is_empty() {
                self.model.name_of(access).to_string()
            } else {
                access.text.to_string()
            };
        };
        let mut index = self.number(&access.offset, side).div_euclid(size as i64);
        let mut subscripts = Vec::new();
        for &extent in object.extents.iter().rev().filter(|extent| **extent > 0) {
            subscripts.push(index.rem_euclid(extent as i64));
            index = index.div_euclid(extent as i64);
        }
        subscripts.push(index);
        if object.extents.is_empty() && access.subscripts.len() == 1 && access.text.contains("][") {
            let (column, extent) = (
                self.number(&access.subscripts[0].0, side),
                self.number(&access.subscripts[0].1, side).max(1),
            );
            subscripts = vec![column, (index - column).div_euclid(extent)];
        } else if access.text.contains("][") && subscripts.len() == 1 {
            return access.text.to_string();
        }
        subscripts
            .iter()
            .rev()
            .fold(object.name.to_string(), |text, subscript| format!("{text}[{subscript}]"))
    }

    /// `about` is the condition whose unknown scalars are listed.
    pub fn witness(
        &self,
        [a, b]: [(&Point, &Side); 2],
        element: Option<String>,
        about: &Cond,
    ) -> Witness {
        let own = Side::default();
        let shape = self.model.shape.as_ref();
        let atoms = Atoms::of_cond(about);
        let is_used = |term: &Term| {
            Atoms::of_term(term).iter().any(|atom| atom.symbol().is_some() && atoms.contains(atom))
        };
        let parameters = self.model.scalars.iter().filter(|scalar| is_used(&scalar.1)).cloned();
        let inputs = atoms
            .iter()
            .filter(|atom| shape.is_none() && atom.role() == Some(Role::Input))
            .filter_map(|atom| Some((atom.symbol()?.name.clone(), atom.term())));
        let team = a.0.frames.iter().rev().find_map(|frame| match frame {
            Frame::Fork(fork) if fork.kind == ForkKind::Team => {
                Some(self.number(&fork.size, &own).try_into().unwrap_or(2).max(2))
            }
            _ => None,
        });
        let mut threads = [self.thread(a.0, a.1, b.0), self.thread(b.0, b.1, a.0)];
        // Each thread runs all of a `simd` loop, so both may be in one iteration.
        if threads[0].name == threads[1].name && threads[0].thread != threads[1].thread {
            threads.iter_mut().for_each(|it| it.name = format!("thread {}", it.thread[0]));
        }
        Witness {
            threads,
            element,
            block_dim: shape.map(|shape| self.triple(&shape.block, &own)),
            grid_dim: shape.map(|shape| self.triple(&shape.grid, &own)),
            team_size: team,
            values: parameters
                .chain(inputs)
                .map(|(name, term)| (name, self.number(&term, &own)))
                .collect(),
        }
    }
}
