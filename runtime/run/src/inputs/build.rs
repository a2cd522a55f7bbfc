//! Makes a kernel's arguments from its signature and the values that are known.

use std::path::Path;

use ldls_ptx::{Function, Module, Space};

use super::number::Number;
use super::{Array, BufferPlan, Bytes, Content, Inputs, Leaf, Pattern, Relocation};
use crate::signature::{MAX_ELEMENT_BYTES, Scalar, Signatures, Type};
use crate::{Error, Origin, Scenario, Value, names};

/// More pointers than this in an element, or in a kernel's reach, are left null.
const MAX_BUFFERS: usize = 64;

/// The scalars of a launch.
#[derive(Clone, Debug, Default)]
pub(crate) struct Values {
    pub all: Vec<Value>,
    /// "n=1024", for those that a message should name.
    pub described: Vec<String>,
}

struct Builder<'a> {
    scenario: &'a Scenario,
    /// The value of the next integer that nobody gave.
    guess: i64,
    buffers: Vec<BufferPlan>,
    values: Values,
}

pub(crate) fn build(
    module: &Module,
    signatures: &Signatures,
    kernel: &Function,
    scenario: &Scenario,
) -> Result<(Inputs, Values), Error> {
    let guess = scenario.guesses.first;
    let mut builder = Builder { scenario, guess, buffers: Vec::new(), values: Values::default() };
    let params = signatures.params(kernel);
    let args = params.iter().map(|(name, ty)| builder.value(name, ty)).collect::<Result<_, _>>()?;
    for variable in names::variables_of(module, kernel) {
        if matches!(variable.space, Space::Global | Space::Const) {
            let bytes = Type::Array(Box::new(Type::Scalar(Scalar::BYTE)), variable.size());
            let described = signatures.variable(&variable.name);
            let described = described.filter(|(_, ty)| ty.bytes() == variable.size());
            let (name, ty) = described.unwrap_or((names::source_name(&variable.name), bytes));
            builder.variable(variable, &name, &ty)?;
        }
    }
    Ok((Inputs { args, buffers: builder.buffers }, builder.values))
}

fn invalid(name: &str, text: &str, cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("{name}={text}: {cause}"))
}

impl<'a> Builder<'a> {
    fn given(&self, name: &str) -> Option<&'a str> {
        let mut given = self.scenario.given.iter();
        given.find(|(known, _)| known == name).map(|(_, text)| text.as_str())
    }

    fn value(&mut self, name: &str, ty: &Type) -> Result<Bytes, Error> {
        let (mut data, mut relocations) = (vec![0; ty.bytes() as usize], Vec::new());
        for leaf in ty.leaves(name) {
            let at = leaf.offset as usize;
            match &leaf.ty {
                Type::Scalar(scalar) => {
                    let width = scalar.bytes() as usize;
                    let number = self.scalar(&leaf.name, *scalar)?;
                    data[at..at + width].copy_from_slice(&number.encode(*scalar)[..width]);
                }
                other => {
                    let buffer = self.target(&leaf.name, other)?;
                    relocations.extend(buffer.map(|buffer| Relocation { at, buffer, offset: 0 }));
                }
            }
        }
        Ok(Bytes { data: data.into(), relocations })
    }

    fn scalar(&mut self, name: &str, scalar: Scalar) -> Result<Number, Error> {
        // PyTorch's accessors have `sizes_` and `strides_`.
        let listed_name = name.replace("_[", "[");
        let chosen = self.scenario.chosen.iter().find(|it| it.0 == name || it.0 == listed_name);
        let given = self.given(name);
        let origin = match (given, chosen) {
            (Some(_), _) => self.scenario.origin(name),
            (None, Some((name, _))) => self.scenario.origin(name),
            (None, None) => Origin::Guess,
        };
        let number = match (given, chosen) {
            (Some(text), _) => {
                // C lets a negative number stand for an unsigned one.
                let signed = Scalar::Int { bytes: scalar.bytes() as u8, signed: true };
                let number =
                    Number::parse(text).ok_or(invalid(name, text, "this is not a number"))?;
                if !number.fits(scalar) && !number.fits(signed) {
                    return Err(invalid(name, text, "this does not fit the parameter's type"));
                }
                number
            }
            (None, Some(&(_, value))) => Number::Int(value.into()),
            (None, None) => self.guess(scalar),
        };
        if origin != Origin::Guess || !scalar.is_float() {
            self.values.described.push(format!("{name}={number}"));
        }
        self.values.all.push(Value { name: name.into(), value: number.to_string(), origin });
        Ok(number)
    }

    fn guess(&mut self, scalar: Scalar) -> Number {
        let is_second = self.scenario.guesses.is_second;
        if scalar.is_float() {
            return Number::Float(if is_second { 0.75 } else { 1.5 });
        } else if scalar == Scalar::Bool {
            return Number::Int((!is_second).into());
        }
        let guess = Number::Int(self.guess.max(1).into());
        self.guess += self.scenario.guesses.step;
        if guess.fits(scalar) { guess } else { Number::Int(1 + i128::from(is_second)) }
    }

    /// The buffer behind a pointer or a handle, if it gets one.
    fn target(&mut self, name: &str, ty: &Type) -> Result<Option<usize>, Error> {
        match ty {
            Type::Pointer(Some(element)) => self.pointer(name, element),
            Type::Image if self.buffers.len() < MAX_BUFFERS => {
                // The number that the host would pass says nothing here.
                let given = self.given(name).filter(|text| Number::parse(text).is_none());
                if let Some(text) = given.filter(|text| Pattern::parse(text).is_none()) {
                    return Err(invalid(
                        name,
                        text,
                        "a texture or a surface takes zeros or random",
                    ));
                }
                self.buffer(name, &Type::Scalar(Scalar::Float), given).map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The buffer that a pointer is given; none for a null pointer.
    fn pointer(&mut self, name: &str, element: &Type) -> Result<Option<usize>, Error> {
        let partners = self.scenario.aliases.iter().filter_map(|(a, b)| {
            [(a, b), (b, a)].into_iter().find(|(own, _)| *own == name).map(|(_, other)| other)
        });
        let partners: Vec<&String> = partners.collect();
        let is_partner = |plan: &BufferPlan| partners.iter().any(|it| plan.names.contains(it));
        if let Some(shared) = self.buffers.iter().position(is_partner) {
            self.buffers[shared].names.push(name.into());
            return Ok(Some(shared));
        }
        let given = self.given(name).or_else(|| partners.iter().find_map(|it| self.given(it)));
        if matches!(given, Some("0" | "null" | "nullptr" | "NULL"))
            || self.buffers.len() >= MAX_BUFFERS
        {
            return Ok(None);
        }
        self.buffer(name, element, given).map(Some)
    }

    fn buffer(&mut self, name: &str, element: &Type, given: Option<&str>) -> Result<usize, Error> {
        let byte = Type::Scalar(Scalar::BYTE);
        let element = Some(element.innermost()).filter(|it| it.bytes() <= MAX_ELEMENT_BYTES);
        let element = element.unwrap_or(&byte);
        let index = self.buffers.len();
        self.buffers.push(BufferPlan::new(name, element, Content::Generated));
        let has_fields = matches!(element, Type::Record { .. });
        for field in element.leaves(&if has_fields { name.into() } else { format!("{name}[]") }) {
            let leaf = match &field.ty {
                Type::Scalar(scalar) => Some(Leaf::Scalar(*scalar)),
                other => self.target(&field.name, other)?.map(Leaf::Pointer),
            };
            self.buffers[index].leaves.extend(leaf.map(|leaf| (field.offset, leaf)));
        }
        if let Some(text) = given {
            let plan = &mut self.buffers[index];
            set_content(plan, text, &self.scenario.folder).map_err(|it| invalid(name, text, it))?;
        }
        Ok(index)
    }

    /// No host code runs, so what it would have copied into a variable is made up as well. A
    /// `__device__` integer is left at zero: it is far more often a counter or a lock.
    fn variable(
        &mut self,
        variable: &ldls_ptx::Variable,
        name: &str,
        ty: &Type,
    ) -> Result<(), Error> {
        let given = self.given(name);
        let is_unset = variable.initializer.is_empty();
        let is_array = matches!(ty, Type::Array(..));
        let is_input = is_unset && variable.space == Space::Const;
        let index = if is_array && (given.is_some() || is_input) {
            self.buffer(name, ty, given)?
        } else {
            let is_pointer = matches!(ty, Type::Pointer(_) | Type::Image);
            let content = match given.is_some() || is_input || is_unset && is_pointer {
                true => Content::Bytes(self.value(name, ty)?),
                false => Content::Initial,
            };
            let label = if is_pointer { format!("&{name}") } else { name.into() };
            self.buffers.push(BufferPlan::new(&label, ty.innermost(), content));
            self.buffers.len() - 1
        };
        let plan = &mut self.buffers[index];
        if let Some((bytes, text)) = plan.bytes.zip(given).filter(|(bytes, _)| *bytes > ty.bytes())
        {
            return Err(invalid(name, text, format!("{bytes} bytes do not fit in {}", ty.bytes())));
        }
        if let (Type::Scalar(scalar), []) = (ty.innermost(), plan.leaves.as_slice()) {
            plan.leaves.push((0, Leaf::Scalar(*scalar)));
        }
        plan.variable = Some(variable.name.to_string());
        plan.bytes = Some(variable.size());
        Ok(())
    }
}

fn set_content(plan: &mut BufferPlan, text: &str, folder: &Path) -> Result<(), String> {
    if let Some(pattern) = Pattern::parse(text) {
        plan.content = Content::Pattern(pattern);
        plan.source = Some((text.into(), Vec::new()));
        return Ok(());
    }
    if !text.to_ascii_lowercase().ends_with(".npy") {
        return Err("a buffer takes zeros, iota, permutation, random, or a .npy file".into());
    }
    // A flag names a file from the working folder, an annotation from the source's.
    let path =
        Some(folder.join(text)).filter(|beside| !Path::new(text).exists() && beside.exists());
    let array = Array::read(path.as_deref().unwrap_or(Path::new(text)))?;
    let data = match plan.uniform_scalar() {
        Some(scalar) if scalar != Scalar::BYTE => array.converted(scalar)?,
        // `void *` and `char *` may be either text or raw memory.
        Some(scalar) => array.converted(scalar).unwrap_or(array.data),
        None => array.data,
    };
    plan.bytes = Some(data.len() as u64);
    plan.content = Content::Bytes(Bytes { data: data.into(), relocations: Vec::new() });
    plan.source = Some((text.into(), array.shape));
    Ok(())
}
