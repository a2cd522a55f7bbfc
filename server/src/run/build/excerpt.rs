//! Compiles kernels from the declarations that they reach. What nvcc rejects is left out, round
//! after round, so that only the kernels which need it fail.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use ldls_analysis::{DeviceCode, PartId};
use ldls_run::Kernels;
use ldls_toolchain::{Complaint, Error, Flags, INSTANCE_PREFIX, Nvcc, Rejection};

use super::candidates::{self, Candidate, NUMBER_TEMPLATE};
use super::causes::{Causes, Fault};
use super::{Built, Wanted, headers};
use crate::run::in_parallel;
use crate::run::instances::defined_in;
use crate::unit::Unit;

/// Instances in one call of nvcc. More would keep other cores idle.
pub(in crate::run) const BATCH: usize = 24;
const MAX_ROUNDS: usize = 24;
/// nvcc reports a fault of a shared helper for one instance at a time. After this many, it is
/// taken to be in all instances of that kernel.
const STRIKES: usize = 3;

/// What a file name in the compiled text stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Marker {
    /// With an index into the files.
    Part(PartId, usize),
    /// Takes the address of an instance, by its index.
    Address(usize),
    /// Instantiates it in so many words, which makes nvcc say whose errors are whose.
    Instantiation(usize),
}

impl Marker {
    fn name(self) -> String {
        match self {
            Self::Part(part, file) => format!("/ldls-part-{}-{file}", part.0),
            Self::Address(index) => format!("/ldls-address-{index}"),
            Self::Instantiation(index) => format!("/ldls-instantiation-{index}"),
        }
    }

    fn parse(name: &str) -> Option<Self> {
        Some(match name.strip_prefix("/ldls-")?.split('-').collect::<Vec<_>>()[..] {
            ["part", part, file] => Self::Part(PartId(part.parse().ok()?), file.parse().ok()?),
            ["address", index] => Self::Address(index.parse().ok()?),
            ["instantiation", index] => Self::Instantiation(index.parse().ok()?),
            _ => return None,
        })
    }
}

struct Instance {
    kernel: PartId,
    /// Those that are left to try, the next one last.
    candidates: Vec<Candidate>,
    is_explicit: bool,
    first_cause: Option<String>,
    result: Option<Result<Built, String>>,
}

pub(super) struct Excerpt {
    code: DeviceCode,
    flags: Flags,
    files: Mutex<Vec<PathBuf>>,
    causes: Causes,
    strikes: BTreeMap<(PartId, (String, u32)), BTreeSet<String>>,
}

impl Excerpt {
    pub fn new(code: DeviceCode, flags: Flags) -> Self {
        Self {
            code,
            flags,
            files: Mutex::default(),
            causes: Causes::default(),
            strikes: BTreeMap::new(),
        }
    }

    /// `None` for an instance that only its host code can name.
    pub fn build(
        &mut self,
        nvcc: &Nvcc,
        unit: &Unit,
        wanted: &[Wanted],
        cancel: &AtomicBool,
    ) -> Result<Vec<Option<Result<Built, String>>>, Error> {
        let asked = unit.settings.overrides.kernel.as_deref();
        let instance = |wanted: &Wanted| {
            let kernel = self.code.kernel(wanted.region);
            let mut candidates = kernel.map_or(Vec::new(), |_| candidates::of(wanted, asked));
            candidates.reverse();
            let kernel = kernel.unwrap_or(PartId(0));
            Instance { kernel, candidates, is_explicit: true, first_cause: None, result: None }
        };
        let mut instances: Vec<Instance> = wanted.iter().map(instance).collect();
        let mut batches = batches(wanted, &instances);
        for _ in 0..MAX_ROUNDS {
            let is_open = |it: &Instance| it.result.is_none() && !it.candidates.is_empty();
            batches.iter_mut().for_each(|batch| batch.retain(|&at| is_open(&instances[at])));
            batches.retain(|batch| !batch.is_empty());
            let compiled = in_parallel(&batches, usize::MAX, |batch| {
                let ptx = nvcc.ptx_of_text(&self.text(batch, &instances), &self.flags, cancel)?;
                Ok::<_, Error>(ptx.map(|ptx| Kernels::parse(&ptx)))
            });
            let mut rejected = BTreeSet::new();
            for (batch, compiled) in batches.iter().zip(compiled) {
                match compiled? {
                    Ok(module) => self.accept(module, batch, wanted, &mut instances),
                    Err(rejection) => self.blame(rejection, batch, &mut instances, &mut rejected),
                }
            }
            for part in rejected {
                self.code.leave_out(part);
            }
        }
        Ok(instances.into_iter().map(|it| it.result.or(it.first_cause.map(Err))).collect())
    }

    fn text(&self, batch: &[usize], instances: &[Instance]) -> String {
        let (mut uses, mut instantiated) = (String::new(), BTreeSet::new());
        for &index in batch {
            let instance = &instances[index];
            let Some(Candidate { text, is_template, .. }) = instance.candidates.last() else {
                continue;
            };
            if text.is_empty() {
                continue;
            } else if *is_template && instance.is_explicit && instantiated.insert(text) {
                let file = Marker::Instantiation(index).name();
                uses += &format!(
                    "#line 1 \"{file}\"\ntemplate __global__ decltype({text}) ({text});\n"
                );
            }
            let file = Marker::Address(index).name();
            uses += &format!(
                "#line 1 \"{file}\"\n__device__ void *{INSTANCE_PREFIX}{index} = (void *)({text});\n"
            );
        }
        let file_name = |part, path: &Path| {
            let mut files = self.files.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
            let known = files.iter().position(|it| it == path);
            files.extend(known.is_none().then(|| path.to_owned()));
            Marker::Part(part, known.unwrap_or(files.len() - 1)).name()
        };
        let kernels: Vec<PartId> = batch.iter().map(|&at| instances[at].kernel).collect();
        let code = self.code.text(&kernels, &uses, &file_name) + &uses;
        headers::text(self.code.unread_headers(), &code) + NUMBER_TEMPLATE + &code
    }

    fn path(&mut self, name: &str) -> Option<PathBuf> {
        let Marker::Part(_, file) = Marker::parse(name)? else { return None };
        self.files.get_mut().ok()?.get(file).cloned()
    }

    fn accept(
        &mut self,
        module: Result<Kernels, ldls_run::Error>,
        batch: &[usize],
        wanted: &[Wanted],
        instances: &mut [Instance],
    ) {
        let module = module.map_err(|error| error.to_string()).map(|mut module| {
            module.rename_files(&mut |name| Some(self.path(name)?.display().to_string()));
            Arc::new(module)
        });
        for &index in batch {
            let instance = &mut instances[index];
            let Some(Candidate { guesses, has_guessed_value, .. }) = instance.candidates.pop()
            else {
                continue;
            };
            instance.result = Some(module.clone().and_then(|module| {
                let entry = module
                    .instance(index)
                    .or_else(|| defined_in(&module, wanted[index].region).pop());
                let entry = entry.ok_or("nvcc made no code for it")?.to_owned();
                Ok(Built { module, entries: vec![entry], guesses, has_guessed_value })
            }));
        }
    }

    /// Moves the instances at fault on to their next candidates, and notes the parts to leave out.
    fn blame(
        &mut self,
        rejection: Rejection,
        batch: &[usize],
        instances: &mut [Instance],
        rejected: &mut BTreeSet<PartId>,
    ) {
        let mut blamed: BTreeMap<usize, Vec<Fault>> = BTreeMap::new();
        let mut is_explained = false;
        for complaint in &rejection.complaints {
            let fault = self.fault(complaint);
            let mut markers = complaint.places.iter().rev().filter_map(|it| Marker::parse(&it.0));
            let culprits: Vec<usize> = match markers.next() {
                None => continue,
                Some(Marker::Instantiation(index)) if !complaint.is_in_instance => {
                    instances[index].is_explicit = false;
                    Vec::new()
                }
                Some(Marker::Address(index) | Marker::Instantiation(index)) => {
                    self.strike(complaint, index, batch, instances)
                }
                Some(Marker::Part(part, _)) => {
                    let own = batch.iter().copied().filter(|&at| instances[at].kernel == part);
                    let own: Vec<usize> = own.collect();
                    if own.is_empty() && rejected.insert(part) {
                        self.causes.note_left_out(self.code.names(part), &fault);
                    }
                    own
                }
            };
            is_explained = true;
            for index in culprits {
                blamed.entry(index).or_default().push(fault.clone());
            }
        }
        if !is_explained {
            blamed.extend(batch.iter().map(|&index| (index, Vec::new())));
        }
        for (index, faults) in blamed {
            let instance = &mut instances[index];
            let guesses = instance.candidates.pop().map_or(Vec::new(), |it| it.guesses);
            instance.first_cause.get_or_insert_with(|| {
                self.causes.explain(&faults, &guesses, self.code.unread_headers(), &rejection)
            });
            instance.is_explicit = true;
        }
    }

    /// The instances to blame for a complaint about the one at `index`.
    fn strike(
        &mut self,
        complaint: &Complaint,
        index: usize,
        batch: &[usize],
        instances: &[Instance],
    ) -> Vec<usize> {
        let Instance { kernel, candidates, .. } = &instances[index];
        let struck = self.strikes.entry((*kernel, complaint.places[0].clone())).or_default();
        struck.extend(candidates.first().map(|it| it.text.clone()));
        let is_shared = complaint.places.len() > 2 && struck.len() >= STRIKES;
        let peers = batch.iter().copied().filter(|&at| instances[at].kernel == *kernel);
        peers.filter(|&at| is_shared || at == index).collect()
    }

    fn fault(&mut self, complaint: &Complaint) -> Fault {
        let place =
            complaint.places.iter().find_map(|(name, line)| Some((self.path(name)?, *line)));
        Fault { message: complaint.message.clone(), place }
    }
}

/// Overloads of one name are kept apart, or neither could be named.
fn batches(wanted: &[Wanted], instances: &[Instance]) -> Vec<Vec<usize>> {
    let mut batches: Vec<Vec<usize>> = Vec::new();
    for (index, instance) in instances.iter().enumerate() {
        let clashes = |&other: &usize| {
            wanted[other].region.path == wanted[index].region.path
                && instances[other].kernel != instance.kernel
        };
        match batches.iter_mut().find(|batch| batch.len() < BATCH && !batch.iter().any(clashes)) {
            Some(batch) => batch.push(index),
            None => batches.push(vec![index]),
        }
    }
    batches
}
