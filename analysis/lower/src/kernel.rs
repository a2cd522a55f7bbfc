//! A kernel under one launch: its shape, its arguments and the built-in index variables.

use crate::control::Target;
use crate::machine::{Machine, digest};
use crate::operand::{Operand, Place, Value};
use crate::overloads::Callee;
use crate::scope::{Binding, keys, last_name};
use crate::summary::Summary;
use crate::types::{Kind, Type};
use ldls_model::{
    Atom, Cond, Fork, ForkKind, Frame, Header, Launch, Param, ParamType, Range, RegionKind, Role,
    Shape, Term,
};
use ldls_syntax::ast::{Annotation, Name, Path, Span};
use std::sync::Arc;

const AXES: [&str; 3] = ["x", "y", "z"];
/// `(size, coordinate, role, largest size on each axis)` for the block, then the grid.
const LEVELS: [(&str, &str, Role, [i128; 3]); 2] = [
    ("blockDim", "threadIdx", Role::GroupSize, [1024, 1024, 64]),
    ("gridDim", "blockIdx", Role::GroupCount, [(1 << 31) - 1, 65535, 65535]),
];
/// Past this many launches, a kernel is analysed for any launch instead.
const MAX_LAUNCHES: usize = 12;

/// Indexed by level (block, grid) and axis.
type PerAxis<T> = [[T; 3]; 2];

pub struct Grid {
    pub shape: Shape,
    /// Where a `return` from the kernel lands.
    pub exit: Option<Target>,
    is_known: PerAxis<bool>,
    is_modelled: PerAxis<bool>,
    is_read: PerAxis<bool>,
}

impl Grid {
    fn sizes(&self, level: usize) -> &[Term; 3] {
        if level == 0 { &self.shape.block } else { &self.shape.grid }
    }

    fn coordinates(&self, level: usize) -> &[Term; 3] {
        if level == 0 { &self.shape.thread_index } else { &self.shape.block_index }
    }

    fn rank(&self, level: usize) -> Term {
        let ([x, y, z], [width, height, _]) = (self.coordinates(level), self.sizes(level));
        x + width * (y + height * z)
    }

    pub fn thread_rank(&self) -> Term {
        self.rank(0)
    }

    pub fn block_size(&self) -> Term {
        self.shape.block.iter().fold(Term::int(1), |product, size| product * size)
    }

    pub fn grid_size(&self) -> Term {
        self.shape.grid.iter().fold(Term::int(1), |product, size| product * size)
    }

    pub fn extent_of(&self, coordinate: &Atom) -> Option<Term> {
        let mut axes =
            (0..2).flat_map(|level| self.coordinates(level).iter().zip(self.sizes(level)));
        axes.find(|(own, _)| own.as_atom() == Some(coordinate)).map(|(_, size)| size.clone())
    }

    /// The unknown dimensions that the next pass must model.
    pub fn dimensions_needed(&self, may_only_grow: bool) -> PerAxis<bool> {
        std::array::from_fn(|level| {
            std::array::from_fn(|axis| match self.is_known[level][axis] {
                true => self.is_modelled[level][axis],
                false => {
                    self.is_read[level][axis] || (may_only_grow && self.is_modelled[level][axis])
                }
            })
        })
    }
}

/// What the host says about a launch.
#[derive(Default, Hash)]
struct Configuration {
    sizes: [Option<[Term; 3]>; 2],
    shared_bytes: Option<u64>,
    is_approximate: bool,
}

impl Machine<'_> {
    pub fn grid(&self) -> Option<&Grid> {
        self.region.as_ref()?.grid.as_ref()
    }

    /// A thread's rank in its block (level 0), or a block's in the grid.
    pub fn read_rank(&mut self, level: usize) -> Option<Term> {
        let grid = self.region.as_mut()?.grid.as_mut()?;
        grid.is_read[level][0] = true;
        Some(grid.rank(level))
    }

    /// `threadIdx.x` and its kin.
    pub fn grid_variable(&mut self, path: &Path, member: &str) -> Option<Value> {
        let (name, axis) = (last_name(path), AXES.iter().position(|axis| *axis == member)?);
        let level = LEVELS.iter().position(|level| name == level.0 || name == level.1)?;
        if self.activation().bindings.iter().any(|binding| binding.0 == name) {
            return None;
        }
        let grid = self.region.as_mut()?.grid.as_mut()?;
        grid.is_read[level][axis] = true;
        let term = if name == LEVELS[level].0 {
            &grid.sizes(level)[axis]
        } else {
            &grid.coordinates(level)[axis]
        };
        Some(Value::new(term.clone(), Type::unsigned()))
    }

    pub fn builtin_variable(&mut self, name: &Name, span: Span) -> Option<Operand> {
        if name == "warpSize" {
            return Some(Value::int(32).into());
        }
        let path = Path { segments: vec![crate::scope::plain(name)] };
        let parts = AXES
            .iter()
            .map(|axis| self.grid_variable(&path, axis).map(Operand::from))
            .collect::<Option<Vec<_>>>()?;
        let ty = self.header_type(&"uint3".into())?;
        Some(self.construct(&ty, parts, span))
    }

    pub fn launch(
        &mut self,
        kernel: Operand,
        config: Vec<Operand>,
        args: Vec<Operand>,
        span: Span,
    ) {
        if self.region.is_some() {
            return self.gap(span, "a launch from inside a region is not followed");
        }
        let pointer = self.rvalue(kernel).term;
        for (when, set) in self.pointed_functions(&pointer) {
            if let Some(callee) = set.and_then(|set| self.choose(&set, &args)) {
                self.when(&when, |m| m.launch_callee(&callee, &config, args.clone(), span));
            }
        }
    }

    pub fn launch_callee(
        &mut self,
        callee: &Callee,
        config: &[Operand],
        args: Vec<Operand>,
        span: Span,
    ) {
        let by_value = |(index, arg): (usize, Operand)| {
            let param =
                callee.function.params.get(index).filter(|_| matches!(arg, Operand::List(_)));
            match param
                .and_then(|param| self.within(&callee.context, |m| m.resolve(&param.ty, span)))
            {
                Some(ty) => self.cast(arg, &ty.decayed(), span),
                None if arg.object().is_some() => arg,
                None => self.rvalue(arg).into(),
            }
        };
        let mut args: Vec<Operand> = args.into_iter().enumerate().map(by_value).collect();
        self.regions_met += 1;
        let [grid, block] =
            [0, 1].map(|index| config.get(index).map(|size| self.dim3(size.clone(), span)));
        let shared =
            config.get(2).map_or(Some(0), |bytes| self.rvalue(bytes.clone()).term.as_int());
        let mut configuration = Configuration {
            sizes: [block, grid],
            shared_bytes: shared.and_then(|b| b.try_into().ok()),
            is_approximate: false,
        };
        let is_analysed =
            self.trials == 0 && callee.function.body.is_some() && !self.facts.all().is_false();
        let summary = is_analysed.then(|| self.summarise(callee, &mut configuration, &mut args));
        let mut values: Vec<Term> = Vec::new();
        for arg in &args {
            match arg {
                Operand::Place(place) => {
                    let leaves = self.leaves(&place.ty);
                    values.extend(
                        leaves.into_iter().map(|(offset, ty)| self.peek(&place.part(offset, ty))),
                    );
                }
                other => values.push(self.rvalue(other.clone()).term),
            }
        }
        if let Some(summary) = summary {
            let instance = digest((callee.function.span, keys(&callee.template_args)));
            let symbolic = values.iter().chain(configuration.sizes.iter().flatten().flatten());
            let is_concrete = symbolic.into_iter().all(|term| {
                summary.is_detached(term)
                    || crate::memory::holds_address(term) && !term.has(Role::Counter)
            });
            let launch =
                digest((&configuration, &values, (!is_concrete).then(|| self.path.guard())));
            let launches = self.coverage.launches.entry(instance).or_default();
            if launches.insert(launch) && launches.len() <= MAX_LAUNCHES + 1 {
                match launches.len() > MAX_LAUNCHES {
                    true => self.analyse_unlaunched(callee),
                    false => self.analyse_kernel(callee, &configuration, &args),
                }
            }
        }
        for value in values {
            for target in self.targets(&value).0 {
                if !self.store[target.slot].contents.cells.is_empty() {
                    self.forget(target.slot);
                }
            }
        }
    }

    /// Simplifies a launch's sizes and integer arguments.
    fn summarise(
        &self,
        callee: &Callee,
        configuration: &mut Configuration,
        args: &mut [Operand],
    ) -> Summary {
        let sizes = configuration.sizes.iter_mut().zip(LEVELS).flat_map(|(sizes, level)| {
            sizes.iter_mut().flatten().map(move |size| (Name::from(level.0), size))
        });
        let scalars =
            args.iter_mut().zip(&callee.function.params).filter_map(|(arg, param)| match arg {
                Operand::Value(value) if value.ty.is_integer() => {
                    Some((param.name.clone(), &mut value.term))
                }
                _ => None,
            });
        let terms: Vec<(Name, &mut Term)> = scalars.chain(sizes).collect();
        let values: Vec<_> =
            terms.iter().map(|(name, term)| (name.clone(), Term::clone(term))).collect();
        let likely = callee.template_args.iter().filter_map(|arg| match arg {
            Binding::Constant(value) => value.term.as_int(),
            _ => None,
        });
        let summary = Summary::new(self.path.guard(), likely.collect(), &values);
        terms.into_iter().for_each(|(_, term)| *term = summary.of(term));
        configuration.is_approximate = summary.is_approximate();
        summary
    }

    fn dim3(&mut self, size: Operand, span: Span) -> [Term; 3] {
        let parts: Vec<Term> = match size {
            Operand::List(items) => items
                .into_iter()
                .map(|item| self.convert_operand(item.1, &Type::unsigned()).term)
                .collect(),
            Operand::Place(place)
                if place.ty.record().is_some()
                    || matches!(&place.ty.kind, Kind::Foreign(name) if !name.is_empty()) =>
            {
                (0..3)
                    .map(|axis| {
                        self.peek(&Place {
                            field: Some(4 * axis),
                            ..place.at(span).part(4 * axis, Type::unsigned())
                        })
                    })
                    .collect()
            }
            scalar => vec![self.convert_operand(scalar, &Type::unsigned()).term],
        };
        std::array::from_fn(|axis| parts.get(axis).cloned().unwrap_or_else(|| Term::int(1)))
    }

    pub fn analyse_unlaunched(&mut self, callee: &Callee) {
        let args = self.unknown_arguments(callee);
        self.analyse_kernel(callee, &Configuration::default(), &args);
    }

    fn analyse_kernel(&mut self, callee: &Callee, configuration: &Configuration, args: &[Operand]) {
        let function = &callee.function;
        let plain = last_name(&function.name);
        let spelled = self.spell_args(&callee.template_args);
        let name = format!("{plain}{}", spelled.as_deref().unwrap_or_default());
        let scope: String =
            callee.context.namespace.iter().map(|name| format!("{name}::")).collect();
        let squeezed = |text: &str| text.replace(' ', "");
        let is_wanted = |wanted: &String| {
            [plain.to_string(), name.clone(), format!("{scope}{plain}")]
                .iter()
                .any(|own| squeezed(own) == squeezed(wanted))
        };
        self.coverage.kernels.insert(function.span);
        if !self.overrides.kernel.as_ref().is_none_or(is_wanted) {
            return;
        }
        let instance = spelled.map(|_| format!("{scope}{name}"));
        let header = Header {
            name,
            kind: RegionKind::CudaKernel,
            span: function.span,
            name_span: function.name_span,
            launch: None,
        };
        self.record_region(header, &|m, header| {
            let frames = m.set_up_grid(callee, configuration);
            m.within(&callee.context, |m| {
                m.frames = frames.into();
                m.activation_mut().function = Some(function.clone());
                m.activation_mut().calls = Arc::default();
                m.bind_parameters(callee, args.to_vec());
                let params = m.settle_parameters(callee);
                let shape = m.grid().map(|grid| grid.shape.clone());
                let known = |sizes: Option<[Term; 3]>| {
                    sizes.map_or([None; 3], |s| s.map(|size| size.as_int()?.try_into().ok()))
                };
                header.launch = Some(Launch {
                    instance: instance.clone(),
                    block_dim: known(shape.clone().map(|shape| shape.block)),
                    grid_dim: known(shape.map(|shape| shape.grid)),
                    shared_bytes: configuration.shared_bytes,
                    params,
                    is_approximate: configuration.is_approximate,
                });
                m.apply_annotations(callee);
                m.run_body(callee, function.name_span);
                m.frames = Arc::new([]);
            });
        });
    }

    fn set_up_grid(&mut self, callee: &Callee, configuration: &Configuration) -> [Frame; 2] {
        let annotated = |level: usize| {
            callee.function.annotations.iter().rev().find_map(|annotation| {
                match (annotation, level) {
                    (Annotation::Block(sizes), 0) | (Annotation::Grid(sizes), 1) => Some(*sizes),
                    _ => None,
                }
            })
        };
        let stated =
            [self.overrides.block_dim.or(annotated(0)), self.overrides.grid_dim.or(annotated(1))];
        let given: [Option<[Term; 3]>; 2] = [0, 1].map(|level| {
            stated[level].map(|s| s.map(Term::int)).or(configuration.sizes[level].clone())
        });
        let is_modelled =
            self.region.as_ref().map(|region| region.foresight.dimensions).unwrap_or_default();
        let mut is_known = [[true; 3]; 2];
        let mut unread = Vec::new();
        let mut axis_of = |m: &mut Self, level: usize, axis: usize| {
            let (size_name, index_name, role, limits) = LEVELS[level];
            let size_name = format!("{size_name}.{}", AXES[axis]);
            let given = given[level].as_ref().map(|sizes| m.with_fixed(sizes[axis].clone()));
            is_known[level][axis] = given.as_ref().is_some_and(|size| {
                let is_callers_choice = size.as_atom().is_some_and(|atom| {
                    atom.role() == Some(Role::Input)
                        && atom.symbol().is_some_and(|s| {
                            s.name.ends_with(&format!(".{}", AXES[axis])) || s.name == AXES[axis]
                        })
                });
                !size.has(Role::Opaque) && !is_callers_choice
            });
            let size = match &given {
                Some(size) if size.as_int().is_some() => size.clone(),
                _ if !is_known[level][axis] && !is_modelled[level][axis] => {
                    unread.push(size_name);
                    Term::int(1)
                }
                _ => {
                    let most = given
                        .as_ref()
                        .map_or(limits[axis], |size| size.range().hi.clamp(1, limits[axis]));
                    let size = m.variable(&size_name, role, Range::new(1, most)).term();
                    if let Some(given) = given {
                        m.facts.add(&Cond::equal(&size, &given));
                        given.as_atom().inspect(|atom| m.fix(atom, size.clone()));
                    }
                    size
                }
            };
            if size.range().hi <= 1 {
                return (size, Term::zero());
            }
            let index = m
                .variable(
                    &format!("{index_name}.{}", AXES[axis]),
                    Role::Thread,
                    Range::new(0, size.range().hi - 1),
                )
                .term();
            m.facts.add(&Cond::lt(&index, &size));
            (size, index)
        };
        let axes: PerAxis<(Term, Term)> =
            std::array::from_fn(|level| std::array::from_fn(|axis| axis_of(self, level, axis)));
        let [block, grid] = axes.clone().map(|level| level.map(|axis| axis.0));
        let [thread_index, block_index] = axes.map(|level| level.map(|axis| axis.1));
        let grid = Grid {
            shape: Shape { block, grid, thread_index, block_index },
            exit: None,
            is_known,
            is_modelled,
            is_read: Default::default(),
        };
        if !unread.is_empty() {
            self.rely_on(format!(
                "the launch dimensions that the kernel never reads are 1 ({})",
                unread.join(", ")
            ));
        }
        let bound = callee
            .function
            .launch_bounds
            .as_ref()
            .and_then(|bound| self.within(&callee.context, |m| m.eval_value(bound).term));
        if grid.block_size().as_int().is_none() {
            let most =
                bound.and_then(|bound| bound.as_int()).filter(|most| *most > 0).unwrap_or(1024);
            for size in
                grid.shape.block.iter().chain(
                    [&grid.block_size()].into_iter().filter(|size| size.parts()[0].0.len() == 1),
                )
            {
                self.facts.add(&Cond::le(size, &Term::int(most)));
            }
        }
        let fork = |level: usize, kind, size| {
            let coordinates =
                grid.coordinates(level).iter().filter_map(Term::as_atom).cloned().collect();
            let (id, directive) = (1 - level as u32, callee.function.name_span);
            Frame::Fork(Arc::new(Fork {
                id,
                kind,
                coordinates,
                size,
                window: None,
                directive,
                variables: Vec::new(),
            }))
        };
        let frames = [
            fork(1, ForkKind::Blocks, grid.grid_size()),
            fork(0, ForkKind::Threads, grid.block_size()),
        ];
        if let Some(region) = &mut self.region {
            region.grid = Some(grid);
        }
        frames
    }

    /// Applies `--arg` and annotations to the parameters, and describes them for a run.
    fn settle_parameters(&mut self, callee: &Callee) -> Vec<Param> {
        let annotated =
            callee.function.annotations.iter().filter_map(|annotation| match annotation {
                Annotation::Arg { name, value } => Some((name.clone(), value.clone())),
                _ => None,
            });
        let stated: Vec<(Name, String)> =
            annotated.chain(self.overrides.args.iter().cloned()).collect();
        let mut variables: Vec<(Name, Place)> = Vec::new();
        for (name, binding) in self.activation().bindings.clone() {
            let members =
                if let Binding::Pack(members) = binding { members } else { vec![binding] };
            for member in members {
                let Some(operand) = member.operand(callee.function.name_span) else { continue };
                variables
                    .push((name.clone(), self.materialise(operand, callee.function.name_span)));
            }
        }
        let mut pointers = Vec::new();
        variables
            .iter()
            .map(|(name, place)| self.settle_parameter(name, place, &stated, &mut pointers))
            .collect()
    }

    fn settle_parameter(
        &mut self,
        name: &Name,
        place: &Place,
        stated: &[(Name, String)],
        pointers: &mut Vec<(Name, Term)>,
    ) -> Param {
        let given = stated.iter().rev().find(|entry| entry.0 == *name).map(|entry| entry.1.clone());
        let mut param = Param {
            name: name.clone(),
            ty: self.param_type(&place.ty, 0),
            value: given,
            aliases: None,
        };
        if let (Some(id), ParamType::Record { fields, .. }) = (place.ty.record(), &mut param.ty) {
            *fields = Vec::new();
            for (offset, field_name, ty) in self.named_parts(id) {
                let part = place.part(offset, ty);
                fields.push((
                    offset,
                    self.settle_parameter(
                        &format!("{name}.{field_name}").into(),
                        &part,
                        stated,
                        pointers,
                    ),
                ));
            }
        } else if place.ty.is_pointer() {
            let mut address = self.peek(place);
            // Where the host's pointer could not be followed, the kernel's is like any parameter.
            if place.ty.is_data_pointer()
                && (self.targets(&address).1 || !crate::memory::holds_address(&address))
                && address.as_int() != Some(0)
            {
                address = self.at_startup(|m| m.foreign_pointer(name, place.span));
                self.poke(place, &address);
            }
            param.aliases = pointers
                .iter()
                .find(|other| other.1 == address && address.as_int().is_none())
                .map(|other| other.0.clone());
            for target in self
                .targets(&address)
                .0
                .iter()
                .filter(|target| self.store[target.slot].ty.is_none())
                .collect::<Vec<_>>()
            {
                if let Some(region) = &mut self.region {
                    region.names.entry(target.slot).or_insert_with(|| name.clone());
                }
            }
            pointers.push((name.clone(), address));
        } else if !place.ty.is_aggregate() {
            let number = |text: &String| match text.as_str() {
                "true" | "false" => Some(i128::from(text == "true")),
                _ => text
                    .strip_prefix("0x")
                    .map_or(text.parse().ok(), |hex| i128::from_str_radix(hex, 16).ok()),
            };
            if let Some(number) =
                param.value.as_ref().and_then(number).filter(|n| n.abs() < 1 << 64)
            {
                let value = self
                    .convert(Value::new(Term::int(number), Type::integer(8, true)), &place.ty)
                    .term;
                self.poke(place, &value);
            }
            let value = self.peek(place);
            let known = crate::scalars::exact_integer(&value).unwrap_or(&value).as_int();
            param.value = param.value.or(known.map(|known| known.to_string()));
            if !place.ty.is_float() {
                self.region
                    .iter_mut()
                    .for_each(|region| region.scalars.push((name.clone(), value.clone())));
            }
        }
        param
    }

    fn named_parts(&mut self, id: crate::types::RecordId) -> Vec<(u64, Name, Type)> {
        let layout = self.layout(id);
        let mut parts = Vec::new();
        // Nested structs can have exponentially many parts.
        self.steps = self.steps.saturating_add(layout.fields.len() as u32);
        if !self.step() {
            return parts;
        }
        for &(base, at) in &layout.bases {
            parts.extend(
                self.named_parts(base)
                    .into_iter()
                    .map(|(offset, name, ty)| (at + offset, name, ty)),
            );
        }
        let fields = layout.fields.iter().filter(|field| field.ty.record() != Some(id));
        parts.extend(fields.map(|field| (field.offset, field.name.clone(), field.ty.clone())));
        parts
    }

    fn param_type(&mut self, ty: &Type, depth: u32) -> ParamType {
        match &ty.kind {
            Kind::Bool => ParamType::Bool,
            Kind::Int { bytes, signed } => ParamType::Int { bytes: *bytes, signed: *signed },
            Kind::Float { bytes } => ParamType::Float { bytes: *bytes },
            Kind::Pointer(_) if depth > 2 => ParamType::Pointer(Box::new(ParamType::Opaque)),
            Kind::Pointer(to) => {
                let mut element = (**to).clone();
                while let Kind::Array(inner, _) = &element.kind {
                    element = (**inner).clone();
                }
                ParamType::Pointer(Box::new(self.param_type(&element, depth + 1)))
            }
            Kind::Record(id) if depth < 8 => {
                let parts = self.named_parts(*id).into_iter();
                let fields = parts.map(|(offset, name, ty)| {
                    (
                        offset,
                        Param {
                            name,
                            ty: self.param_type(&ty, depth + 1),
                            value: None,
                            aliases: None,
                        },
                    )
                });
                let fields = fields.collect();
                ParamType::Record { bytes: self.layout(*id).size, fields }
            }
            _ => ParamType::Opaque,
        }
    }

    pub fn apply_annotations(&mut self, callee: &Callee) {
        for annotation in &callee.function.annotations {
            if let Annotation::Assume { condition, text } = annotation {
                self.assume_expr(condition);
                self.rely_on(text.clone());
            }
        }
    }
}
