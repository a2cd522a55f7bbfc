//! A launch that a program made, with its memory, kept so that it can be run again on any device.
//!
//! The file is a line of JSON, then the bytes of each buffer in turn.

use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use ldls_device::{Buffer, Dim3};
use ldls_ptx::{Function, Module};
use serde::{Deserialize, Serialize};

use crate::inputs::{BufferPlan, Bytes, Content, Inputs, Leaf, Relocation};
use crate::signature::{Scalar, Signatures, Type};
use crate::{Error, names};

const VERSION: u32 = 1;
const MAX_HEADER_BYTES: u64 = 64 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedBuffer {
    /// Where the program had it. Words that point into it are taken for pointers.
    pub buffer: Buffer,
    /// The PTX name, if it is a module variable.
    pub variable: Option<String>,
    /// `buffer.size` bytes, from before the launch.
    #[serde(skip)]
    pub content: Vec<u8>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SavedLaunch {
    /// The PTX name.
    pub kernel: String,
    pub grid: Dim3,
    pub block: Dim3,
    /// Where the launch gave one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster: Option<Dim3>,
    pub shared_bytes: u32,
    pub args: Vec<Vec<u8>>,
    /// The names of the parameters.
    #[serde(default)]
    pub params: Vec<String>,
    pub buffers: Vec<SavedBuffer>,
}

#[derive(Serialize, Deserialize)]
struct Header<T> {
    ldls_launch: u32,
    launch: T,
}

impl SavedLaunch {
    /// Whether writing to `path` would lose nothing but an earlier launch.
    pub fn may_replace(path: &Path) -> bool {
        const START: &[u8] = b"{\"ldls_launch\"";
        let mut start = Vec::new();
        let read = |file: std::fs::File| file.take(START.len() as u64).read_to_end(&mut start);
        !path.is_file()
            || std::fs::File::open(path).and_then(read).is_ok()
                && (start.is_empty() || start == START)
    }

    pub fn write(&self, path: &Path) -> std::io::Result<()> {
        let mut file = std::fs::File::create(path)?;
        let header = serde_json::to_string(&Header { ldls_launch: VERSION, launch: self })?;
        file.write_all((header + "\n").as_bytes())?;
        self.buffers.iter().try_for_each(|saved| file.write_all(&saved.content))
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let read = || -> Result<Self, Box<dyn std::error::Error>> {
            let mut file = BufReader::new(std::fs::File::open(path)?);
            let mut line = Vec::new();
            file.by_ref().take(MAX_HEADER_BYTES).read_until(b'\n', &mut line)?;
            let header: Header<serde_json::Value> =
                serde_json::from_slice(&line).or(Err("it was not written by --save-launch"))?;
            if header.ldls_launch != VERSION {
                return Err(format!(
                    "it has version {}, and ldls reads {VERSION}",
                    header.ldls_launch
                )
                .into());
            }
            let mut launch: Self = serde_json::from_value(header.launch)?;
            for SavedBuffer { buffer, content, .. } in &mut launch.buffers {
                if file.by_ref().take(buffer.size).read_to_end(content)? as u64 != buffer.size {
                    return Err("it is cut short".into());
                }
            }
            Ok(launch)
        };
        read().map_err(|cause| Error::Input(format!("cannot read {}: {cause}", path.display())))
    }

    /// The kernel's name in the source, such as `ns::reduce<float, 256>`.
    pub fn instance(&self) -> String {
        portable_name(&self.kernel)
    }

    pub(crate) fn inputs(
        &self,
        module: &Module,
        signatures: &Signatures,
        kernel: &Function,
    ) -> Result<Inputs, Error> {
        let sizes = kernel.params.iter().map(|param| param.size());
        let has_moved = |(index, (name, _)): (usize, &(String, Type))| {
            self.params.iter().position(|saved| saved == name).is_some_and(|saved| saved != index)
        };
        if !sizes.eq(self.args.iter().map(|arg| arg.len() as u64))
            || signatures.params(kernel).iter().enumerate().any(has_moved)
        {
            return Err(Error::Input(
                "the kernel's parameters have changed since the launch was saved".into(),
            ));
        }
        let mut inputs = Inputs {
            args: self.args.iter().map(|arg| self.with_pointers(arg)).collect(),
            buffers: Vec::new(),
        };
        for (index, saved) in self.buffers.iter().enumerate() {
            let content = Content::Bytes(self.with_pointers(&saved.content));
            let name =
                saved.variable.as_deref().map_or(format!("buffer{index}"), names::source_name);
            let mut plan = BufferPlan::new(&name, &Type::Scalar(Scalar::BYTE), content);
            let variable = module.variables.iter().find(|variable| {
                saved.variable.as_deref().map(portable_name) == Some(portable_name(&variable.name))
                    && variable.size() == saved.buffer.size
            });
            plan.variable = variable.map(|variable| variable.name.to_string());
            plan.bytes = Some(saved.buffer.size);
            inputs.buffers.push(plan);
        }
        let mut is_named = vec![false; self.buffers.len()];
        for ((name, ty), arg) in signatures.params(kernel).iter().zip(&inputs.args) {
            for leaf in ty.leaves(name) {
                let relocation = arg.relocations.iter().find(|it| it.at as u64 == leaf.offset);
                let (Type::Pointer(Some(element)), Some(relocation)) = (&leaf.ty, relocation)
                else {
                    continue;
                };
                let plan = &mut inputs.buffers[relocation.buffer];
                if !std::mem::replace(&mut is_named[relocation.buffer], true) {
                    plan.names.clear();
                    plan.element_bytes = element.innermost().bytes().max(1);
                    if let Type::Scalar(scalar) = element.innermost() {
                        plan.leaves.push((0, Leaf::Scalar(*scalar)));
                    }
                }
                plan.names.push(leaf.name);
            }
        }
        for (plan, is_named) in inputs.buffers.iter_mut().zip(is_named) {
            plan.is_anonymous = !is_named && plan.variable.is_none();
        }
        Ok(inputs)
    }

    fn with_pointers(&self, data: &[u8]) -> Bytes {
        let mut starts: Vec<(u64, usize)> =
            self.buffers.iter().map(|it| it.buffer.address).zip(0..).collect();
        starts.sort();
        let relocation = |(index, word): (usize, &[u8; 8])| {
            let address = u64::from_le_bytes(*word);
            let after = starts.partition_point(|&(start, _)| start <= address);
            let (start, buffer) = starts[after.checked_sub(1)?];
            let offset = address - start;
            (offset <= self.buffers[buffer].buffer.size).then_some(Relocation {
                at: 8 * index,
                buffer,
                offset,
            })
        };
        let relocations = data.as_chunks().0.iter().enumerate().filter_map(relocation).collect();
        Bytes { data: data.into(), relocations }
    }
}

/// Without the namespaces that nvcc names after the file that it compiles.
fn portable_name(ptx_name: &str) -> String {
    let name = names::qualified_name(ptx_name).replace("(anonymous namespace)::", "");
    match name.split_once("::") {
        Some((first, rest)) if first.starts_with("_INTERNAL_") => rest.into(),
        _ => name,
    }
}
