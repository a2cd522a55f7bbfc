//! Calls of the CUDA runtime as the steps of a timeline. CUDA Runtime API, "API synchronization behavior".
//!
//! A call that is not listed, or whose stream or event is not known, may order anything.

use super::resources::{Residence, Resources, made_object, spelling};
use super::state::Host;
use super::trace::Event;
use crate::builtins::{arg, arg_pointee};
use crate::eval::{Call, Evaluator, Storage, Target};
use crate::region::Entry;
use crate::sema::{Operand, Place, Runtime, Type};
use ldls_model::timeline::{Action, Actor, Footprint, Operation, Step, Stream, VARIABLES};
use ldls_model::{Access, AccessKind, Cond, Term};
use ldls_syntax::ast::{Decl, Span};
use std::cell::RefCell;

const DEVICE_TO_DEVICE: i128 = 3;
/// An imagined event, after the last copy from pageable memory. An allocation waits for it.
const STAGED: u64 = 0;
/// After so many in a row, the code is taken to be a framework's dispatcher, and the timeline ends.
const MOST_FOREIGN_LAUNCHES: u32 = 12;
/// More than any buffer has.
const WHOLE: i128 = 1 << 48;

/// A unit that names none of these has all its work in one order.
pub const CONCURRENT_CALLS: [&str; 10] = [
    "cudaStreamCreate",
    "cudaStreamCreateWithFlags",
    "cudaStreamCreateWithPriority",
    "cudaMallocHost",
    "cudaHostAlloc",
    "cudaHostRegister",
    "cudaMallocManaged",
    "cudaMallocAsync",
    "cudaFreeAsync",
    "cudaLaunchKernelEx",
];

/// A function that names one of these is followed, however long it is.
pub const ORDERING_CALLS: [&str; 9] = [
    "cudaMemcpy",
    "cudaMemcpyAsync",
    "cudaMemset",
    "cudaMemsetAsync",
    "cudaEventRecord",
    "cudaEventSynchronize",
    "cudaStreamWaitEvent",
    "cudaStreamSynchronize",
    "cudaDeviceSynchronize",
];

/// They neither queue work nor wait.
const IDLE_CALLS: &str = "cudaEventCreate cudaEventCreateWithFlags cudaEventDestroy cudaStreamDestroy \
    cudaGetLastError cudaPeekAtLastError cudaGetErrorString cudaGetErrorName cudaGetDevice cudaSetDevice \
    cudaGetDeviceCount cudaGetDeviceProperties cudaSetDeviceFlags cudaDeviceGetStreamPriorityRange \
    cudaEventElapsedTime cudaMemGetInfo cudaMemAdvise cudaProfilerStart cudaProfilerStop";

struct Queue<'q, 'a> {
    ev: &'q mut Evaluator<'a>,
    host: &'q Host<'q>,
    resources: &'q RefCell<Resources>,
    span: Span,
}

/// Some bytes that an operation reads or writes.
struct Bytes {
    target: Option<Target>,
    size: Term,
    kind: AccessKind,
}

pub fn queue_unseen(ev: &mut Evaluator, host: &Host, span: Span) {
    if let Some(resources) = &host.resources {
        Queue { ev, host, resources, span }.push(Action::Unseen, None);
    }
}

pub fn queue_launch(
    ev: &mut Evaluator,
    host: &Host,
    entry: Entry,
    stream: Option<&Operand>,
    is_dependent: bool,
    span: Span,
) {
    let Some(resources) = &host.resources else { return };
    let mut queue = Queue { ev, host, resources, span };
    let actor = Actor::Kernel { name: entry.header.name.as_str().into(), is_dependent };
    match queue.operation(actor, stream) {
        Some(mut operation) => {
            resources.borrow_mut().foreign_launches = 0;
            if queue.is_exact() && entry.callee.function.body.is_some() {
                operation.buffers = entry.memory.identities().collect();
                let program = queue.ev.names.program();
                let has_variables = ["__device__", "__constant__"].iter().any(|word| {
                    program.mentions(word).iter().any(|it| matches!(it.decl, Decl::Variable(_)))
                });
                operation.buffers.extend(has_variables.then_some(VARIABLES));
            }
            queue.push(Action::Operation(Box::new(operation)), Some(entry));
        }
        None => {
            queue.push(Action::Unseen, None);
            let mut resources = resources.borrow_mut();
            resources.foreign_launches += 1;
            if resources.foreign_launches > MOST_FOREIGN_LAUNCHES {
                ev.budget.exhaust();
            }
        }
    }
}

/// Follows the call's effect on values.
pub fn queue_call(ev: &mut Evaluator, host: &Host, function: Runtime, call: &Call) {
    use Runtime::*;
    let is_idle = IDLE_CALLS.split_whitespace().any(|it| it == call.name)
        || matches!(function, DevicePointer | SymbolAddress | BestBlockSize | Attribute | Inspect);
    if let Some(resources) = host.resources.as_ref().filter(|_| !function.is_launch()) {
        let mut queue = Queue { ev, host, resources, span: call.span };
        if function == Allocate {
            queue.count();
        }
        if !is_idle && queue.call(call).is_none() {
            queue.push(Action::Unseen, None);
        }
    }
}

impl Queue<'_, '_> {
    fn count(&mut self) {
        self.ev.loops.timeline_steps.iter_mut().for_each(|count| *count += 1);
    }

    fn push(&mut self, action: Action, entry: Option<Entry>) {
        self.count();
        let point = self.ev.point(self.span, &Cond::always());
        let step = Step { action, span: point.span, calls: point.calls, guard: point.guard };
        if !step.guard.is_false() {
            self.host.trace.borrow_mut().push(Event::Step(Box::new(step), entry.map(Box::new)));
        }
    }

    /// The step stands for one execution, which code in sight makes.
    fn is_exact(&self) -> bool {
        self.ev.frames.is_empty() && !self.ev.setting.is_supposed
    }

    fn stream(&mut self, operand: Option<&Operand>) -> Option<Stream> {
        self.resources.borrow().stream(self.ev, operand)
    }

    fn event(&mut self, call: &Call, index: usize) -> Option<u64> {
        let slot = made_object(self.ev, call.args.get(index)?)?.slot;
        Some(self.ev.store[slot].identity)
    }

    fn operation(&mut self, actor: Actor, operand: Option<&Operand>) -> Option<Operation> {
        let stream = self.stream(operand)?;
        let is_named = Some(stream) != self.stream(None);
        let stream_name = operand.filter(|_| is_named).and_then(|it| spelling(self.ev, it));
        Some(Operation {
            actor,
            stream: Some(stream),
            stream_name,
            buffers: Vec::new(),
            footprint: None,
        })
    }

    fn touch(
        &mut self,
        actor: Actor,
        stream: Option<&Operand>,
        parts: Vec<Bytes>,
    ) -> Option<Stream> {
        let (mut operation, mut footprint) = (self.operation(actor, stream)?, Footprint::default());
        for Bytes { target, size, kind } in parts {
            let is_pageable = self.residence(&target) == Some(Residence::Pageable);
            let Some(target) = target.filter(|_| self.is_exact() && !is_pageable) else { continue };
            let point = self.ev.point(self.span, &Cond::always());
            let object = &self.ev.store[target.slot];
            operation.buffers.push(object.identity);
            operation.buffers.extend((object.storage == Storage::Static).then_some(VARIABLES));
            let access = Access {
                text: object.name.clone(),
                rows: target.rows,
                ..Access::plain(point, kind, target.offset, size)
            };
            footprint.accesses.push((object.identity, access));
        }
        let stream = operation.stream;
        self.push(
            Action::Operation(Box::new(Operation { footprint: Some(footprint), ..operation })),
            None,
        );
        stream
    }

    fn target(&mut self, call: &Call, index: usize) -> Option<Target> {
        let pointer = arg(self.ev, call, index)?.term;
        self.ev.only_target(&pointer)
    }

    fn residence(&self, target: &Option<Target>) -> Option<Residence> {
        self.resources.borrow().residence(self.ev, target.as_ref()?)
    }

    /// What the call has just stored through its first argument.
    fn result(&mut self, call: &Call) -> Option<Target> {
        let place = arg_pointee(self.ev, call, 0)?;
        let place = Place { ty: Type::void().pointer(), ..place };
        let pointer = self.ev.peek(&place);
        self.ev.only_target(&pointer)
    }

    fn settle(&mut self, target: &Target, residence: Residence) {
        let object = &self.ev.store[target.slot];
        self.resources.borrow_mut().memory.insert(object.identity, residence);
        if matches!(residence, Residence::Pinned | Residence::Managed) {
            let mut trace = self.host.trace.borrow_mut();
            trace
                .shared
                .get_or_insert_default()
                .insert(target.slot, (object.identity, object.name.clone()));
            self.ev.globals.watched.insert(target.slot);
        }
    }

    fn allocation(&mut self, call: &Call, residence: Residence) -> Option<Target> {
        if residence != Residence::Pool {
            self.push(Action::SyncEvent(STAGED), None);
        }
        self.result(call).inspect(|target| self.settle(target, residence))
    }

    fn whole(target: Option<Target>) -> Vec<Bytes> {
        let target = target.map(|it| Target { offset: Term::zero(), ..it });
        vec![Bytes { target, size: Term::int(WHOLE), kind: AccessKind::Write }]
    }

    fn call(&mut self, call: &Call) -> Option<()> {
        let stream_at = |index: usize| call.args.get(index);
        let action = match call.name {
            "cudaMalloc" | "cudaMallocPitch" => {
                return self.allocation(call, Residence::Device).map(drop);
            }
            "cudaMallocManaged" => return self.allocation(call, Residence::Managed).map(drop),
            "cudaMallocHost" | "cudaHostAlloc" => {
                return self.allocation(call, Residence::Pinned).map(drop);
            }
            "cudaHostRegister" => {
                return self.target(call, 0).map(|it| self.settle(&it, Residence::Pinned));
            }
            "cudaMallocAsync" => {
                let whole = Self::whole(self.allocation(call, Residence::Pool));
                return self.touch(Actor::Allocation, call.args.last(), whole).map(drop);
            }
            "cudaFreeAsync" => {
                let whole = Self::whole(self.target(call, 0));
                return self.touch(Actor::Free, stream_at(1), whole).map(drop);
            }
            "cudaStreamCreate" | "cudaStreamCreateWithFlags" | "cudaStreamCreateWithPriority" => {
                let flags = arg(self.ev, call, 1).and_then(|it| it.term.as_int()).unwrap_or(0);
                let slot = self.result(call)?.slot;
                self.resources
                    .borrow_mut()
                    .streams
                    .insert(self.ev.store[slot].identity, flags & 1 == 0);
                return Some(());
            }
            "cudaMemcpy" | "cudaMemcpyAsync" => {
                let (to, from) = (self.target(call, 0), self.target(call, 1));
                return self.copy(call, [to, from], 3);
            }
            "cudaMemcpyToSymbol" | "cudaMemcpyToSymbolAsync" => {
                let offset = arg(self.ev, call, 3).map_or(Term::zero(), |it| it.term);
                let to = self.ev.only_target(&(&call.args.first()?.place()?.address + offset));
                let from = self.target(call, 1);
                return self.copy(call, [to, from], 4);
            }
            "cudaMemset" | "cudaMemsetAsync" => {
                let (target, size) = (self.target(call, 0), arg(self.ev, call, 2)?.term);
                let is_on_device =
                    matches!(self.residence(&target), Some(Residence::Device | Residence::Pool));
                let bytes = vec![Bytes { target, size, kind: AccessKind::Write }];
                let stream = self.touch(Actor::Memset, stream_at(3), bytes)?;
                if is_on_device || call.name.ends_with("Async") {
                    return Some(());
                }
                Action::SyncStream(stream)
            }
            "cudaMemPrefetchAsync" => {
                return self
                    .touch(Actor::Copy, stream_at(3).and(call.args.last()), Vec::new())
                    .map(drop);
            }
            "cudaEventRecord" | "cudaEventRecordWithFlags" => {
                Action::Record { event: self.event(call, 0)?, stream: self.stream(stream_at(1))? }
            }
            "cudaStreamWaitEvent" => {
                Action::Wait { event: self.event(call, 1)?, stream: self.stream(stream_at(0))? }
            }
            "cudaStreamSynchronize" | "cudaStreamQuery" => {
                Action::SyncStream(self.stream(stream_at(0))?)
            }
            "cudaEventSynchronize" | "cudaEventQuery" => Action::SyncEvent(self.event(call, 0)?),
            "cudaDeviceSynchronize" | "cudaThreadSynchronize" | "cudaFree" | "cudaFreeHost" => {
                Action::SyncDevice
            }
            "cudaStreamBeginCapture" | "cudaStreamEndCapture" => {
                self.capture(call.name == "cudaStreamBeginCapture");
                Action::Unseen
            }
            _ => return None,
        };
        self.push(action, None);
        Some(())
    }

    /// Captured work has its order within the graph, and none yet with the host.
    fn capture(&mut self, begins: bool) {
        let shared = self.host.trace.borrow().shared.clone().unwrap_or_default();
        self.ev.globals.watched = shared.into_keys().filter(|_| !begins).collect();
    }

    /// The size is the third argument, and the stream follows the direction.
    fn copy(
        &mut self,
        call: &Call,
        [to, from]: [Option<Target>; 2],
        direction_at: usize,
    ) -> Option<()> {
        use Residence::*;
        let (size, is_async) = (arg(self.ev, call, 2)?.term, call.name.ends_with("Async"));
        let direction = arg(self.ev, call, direction_at).and_then(|it| it.term.as_int());
        let (is_awaited, is_staged) = match [&from, &to].map(|it| self.residence(it)) {
            [Some(Device | Pool), Some(Device | Pool)] => (false, false),
            [None, None] if direction == Some(DEVICE_TO_DEVICE) => (false, false),
            [Some(Pageable), Some(Device | Pool)] => (false, !is_async),
            [_, None | Some(Pageable)] | [None | Some(Pinned | Pageable), Some(Pinned)] => {
                (true, false)
            }
            _ => (!is_async, false),
        };
        let operand = call.args.get(direction_at + 1);
        if is_staged {
            let stream = self.stream(operand)?;
            self.push(Action::SyncStream(stream), None);
        }
        let read = Bytes { target: from, size: size.clone(), kind: AccessKind::Read };
        let written = Bytes { target: to, size, kind: AccessKind::Write };
        let stream = self.touch(Actor::Copy, operand, vec![read, written])?;
        if is_awaited {
            self.push(Action::SyncStream(stream), None);
        } else if is_staged {
            self.push(Action::Record { event: STAGED, stream }, None);
        }
        Some(())
    }
}
