//! The C library, and the primitives that the prelude describes the C++ library with.

use super::Call;
use crate::machine::Machine;
use crate::operand::{Operand, Place, Value};
use crate::scope::Binding;
use crate::types::Type;
use ldls_model::{AccessKind, Cond, Term};
use ldls_syntax::ast::{Name, Span};

/// Thread-safe, and they only read their arguments.
const READERS: &str = "printf fprintf vprintf vfprintf puts fputs putchar putc fputc fflush perror fwrite \
    strlen strnlen strcmp strncmp strcasecmp strncasecmp memcmp sleep usleep nanosleep fclose feof ferror \
    fseek ftell getchar getc fgetc sched_yield getpid clock atoi atol atoll atof strtol strtoul strtoll \
    strtoull strtod strtof stoi stol stoul stod stof sysconf";
/// They write the buffer that is their first argument.
const BUFFER_WRITERS: &str = "sprintf snprintf strcpy strncpy strcat strncat fgets fread qsort";
/// They write one element through each pointer.
const ELEMENT_WRITERS: &str = "sincos sincosf sincospi sincospif __sincosf frexp frexpf modf modff remquo remquof \
    rand_r time gettimeofday clock_gettime scanf";
/// They may make a thread wait for another, in a way that is not modelled.
const WAITERS: &str = "pthread_barrier_wait pthread_cond_wait pthread_cond_timedwait pthread_cond_signal \
    pthread_cond_broadcast pthread_rwlock_rdlock pthread_rwlock_wrlock pthread_rwlock_tryrdlock \
    pthread_rwlock_trywrlock pthread_rwlock_unlock sem_wait sem_trywait sem_timedwait sem_post";
/// Not thread-safe: each group shares hidden state.
const STATEFUL: [(&str, &str); 4] = [
    ("the state of rand", "rand srand"),
    ("the state of drand48", "drand48 lrand48 mrand48 srand48"),
    ("the state of strtok", "strtok"),
    ("the result of localtime", "localtime gmtime ctime asctime"),
];

pub fn listed(list: &str, name: &str) -> bool {
    list.split_ascii_whitespace().any(|entry| entry == name)
}

impl Machine<'_> {
    pub fn libc_builtin(&mut self, call: &Call) -> Option<Operand> {
        let span = call.span;
        let untyped = |address| Some(Value::new(address, Type::void().pointer()).into());
        match call.name {
            "malloc" | "calloc" | "alloca" | "aligned_alloc" | "memalign" | "_mm_malloc"
            | "omp_alloc" | "strdup" | "__ldls_allocate" => {
                self.read_args(call);
                call.args.iter().for_each(|arg| self.read_string(arg, span));
                untyped(self.allocate(span))
            }
            "realloc" => {
                self.release_memory(call.args.first()?.clone(), span);
                untyped(self.allocate(span))
            }
            "free" | "_mm_free" | "omp_free" => {
                Some(self.release_memory(call.args.first()?.clone(), span))
            }
            "memcpy" | "memmove" | "__builtin_memcpy" => {
                let (to, from, size) = (
                    self.arg_pointee(call, 0)?,
                    self.arg_pointee(call, 1)?,
                    self.arg(call, 2)?.term,
                );
                if to.ty.kind == from.ty.kind && self.size_of(&to.ty) == size {
                    self.copy(&to, &from);
                } else {
                    self.touch_bytes(&from, &size, AccessKind::Read);
                    self.touch_bytes(&to, &size, AccessKind::Write);
                }
                untyped(to.address)
            }
            "memset" | "__builtin_memset" | "bzero" => {
                let (to, size) =
                    (self.arg_pointee(call, 0)?, self.arg(call, call.args.len() - 1)?.term);
                self.touch_bytes(&to, &size, AccessKind::Write);
                untyped(to.address)
            }
            "__ldls_read" | "__ldls_write" | "__ldls_may_read" | "__ldls_may_write" => {
                let kind =
                    if call.name.ends_with("read") { AccessKind::Read } else { AccessKind::Write };
                let (first, count) = (self.arg_pointee(call, 0)?, self.arg(call, 1)?.term);
                let size = count * self.size_of(&first.ty);
                self.when(&Cond::lt(&Term::zero(), &size), |m| {
                    m.touch_range(&first, &size, kind, call.name.contains("may"))
                });
                Some(Operand::void())
            }
            "__ldls_unknown" => match call.template_args.first()? {
                Binding::Type(ty) => Some(self.unknown_operand(&"value".into(), ty, false, span)),
                _ => None,
            },
            "__ldls_is_users" => Some(
                Value::int(call.template_args.iter().any(|it| self.users_class(it).is_some()))
                    .into(),
            ),
            "__ldls_may_call" => {
                for class in call.template_args {
                    if let Some(name) = self.users_class(class) {
                        self.rely_on(format!(
                            "what the library calls of {name} touches only its operands"
                        ));
                    }
                }
                Some(Operand::void())
            }
            name if listed(WAITERS, name) => {
                self.read_args(call);
                self.note_hand_over();
                self.acquire();
                self.region.iter_mut().for_each(|region| region.thread.is_uncertain = true);
                Some(self.unknown_value_of(call, &Type::int()))
            }
            "__ldls_not_understood" => Some(self.not_understood(span)),
            "terminate" | "abort" if !call.args.is_empty() => None,
            "exit"
            | "_exit"
            | "_Exit"
            | "abort"
            | "quick_exit"
            | "terminate"
            | "__builtin_unreachable"
            | "__builtin_trap" => Some(self.stop_program()),
            "__builtin_expect" | "__builtin_assume_aligned" => call.args.first().cloned(),
            "__builtin_prefetch" | "_mm_prefetch" | "_mm_pause" => Some(Operand::void()),
            "posix_memalign" => self.allocate_into(call),
            "sscanf" | "fscanf" => {
                self.read_string(call.args.first()?, span);
                Some(self.write_elements(call, 2))
            }
            "localtime_r" | "gmtime_r" => Some(self.write_elements(call, 1)),
            name if listed(ELEMENT_WRITERS, name)
                || name.starts_with("curand") && self.grid().is_some()
                || name.starts_with("skipahead") =>
            {
                Some(self.write_elements(call, 0))
            }
            name if listed(READERS, name) || listed(BUFFER_WRITERS, name) => self.buffer_call(call),
            name => {
                let (state, _) = STATEFUL.iter().find(|group| listed(group.1, name))?;
                self.read_args(call);
                let state = self.undeclared(&(*state).into(), span);
                // The C library that is linked may well lock around it.
                self.touch_range(&state, &Term::int(1), AccessKind::Write, true);
                let ty = match name {
                    "drand48" => Type::float(8),
                    _ if name.contains("rand") => Type::unsigned(),
                    _ => Type::foreign().pointer(),
                };
                Some(self.unknown_value_of(call, &ty))
            }
        }
    }

    /// The name of a template's argument, if it is a class of the program's own.
    fn users_class(&self, argument: &Binding) -> Option<Name> {
        let Binding::Type(ty) = argument else { return None };
        let record = &self.records[ty.record()?];
        (!record.context.is_library).then(|| record.name.clone())
    }

    /// A function of [`READERS`] or [`BUFFER_WRITERS`].
    fn buffer_call(&mut self, call: &Call) -> Option<Operand> {
        let name = call.name;
        for (index, arg) in call.args.iter().enumerate() {
            let pointee = arg.ty().pointee();
            let is_written = index == 0 && listed(BUFFER_WRITERS, name);
            let is_read = matches!((name, index), ("memcmp", 0 | 1) | ("fwrite", 0))
                || pointee
                    .as_ref()
                    .is_some_and(|ty| self.scalar_size(ty) == 1 && !ty.is_aggregate());
            if is_written || (is_read && self.region.is_some()) {
                let (buffer, length) =
                    (self.arg_pointee(call, index)?, self.buffer_length(call, index)?);
                let kind = if is_written { AccessKind::Write } else { AccessKind::Read };
                self.touch_bytes(&buffer, &length, kind);
            } else if (name, index) == ("qsort", 3) && self.region.is_some() {
                // A comparison that is not seen reads no more than the sort writes.
                let is_unseen = matches!(arg, Operand::Function(set) if set.candidates.iter().all(|it| it.function.body.is_none()));
                let count = self.arg(call, 1)?.term;
                let element = if is_unseen { Value::int(0).into() } else { call.args[0].clone() };
                self.when(&Cond::lt(&Term::int(1), &count), |m| {
                    m.call_operand(arg.clone(), vec![element.clone(), element], call.span)
                });
            } else if (name.starts_with("strto") || name.starts_with("sto"))
                && index == 1
                && pointee.is_some()
            {
                let end = self.arg_pointee(call, index)?;
                self.write_element(&end, false);
            } else {
                self.read_whole(arg.clone());
            }
        }
        let is_float = name.ends_with(['f', 'd']) && name.contains("to");
        let ty = if is_float { Type::float(8) } else { Type::int() };
        let is_input = self.region.is_none();
        Some(self.unknown_operand(&format!("{name}()").into(), &ty, is_input, call.span))
    }

    /// How many bytes the call touches through its argument `index`.
    fn buffer_length(&mut self, call: &Call, index: usize) -> Option<Term> {
        let length = self.unknown_length();
        let mut number = |index| Some(self.arg(call, index)?.term);
        Some(match (call.name, index) {
            ("memcmp", _) | ("strncpy", 0) => number(2)?,
            ("fread" | "fwrite" | "qsort", 0) => number(1)? * number(2)?,
            ("snprintf" | "fgets", 0) => length.minimum(&number(1)?),
            ("strncpy" | "strncmp" | "strncasecmp", _) => length.minimum(&number(2)?),
            _ => length,
        })
    }

    /// The callee stores a value that is not followed through a pointer that it was given.
    pub(super) fn write_element(&mut self, place: &Place, is_uncertain: bool) {
        if self.region.is_none() {
            let targets = self.targets(&place.address).0;
            return targets.iter().for_each(|target| self.forget_as_input(target.slot));
        }
        let size = self.size_of(&place.ty);
        if place.address.as_int() != Some(0) {
            self.touch_range(place, &size, AccessKind::Write, is_uncertain);
        }
    }

    fn touch_bytes(&mut self, place: &Place, size: &Term, kind: AccessKind) {
        self.when(&Cond::lt(&Term::zero(), size), |m| m.touch_range(place, size, kind, false));
    }

    fn write_elements(&mut self, call: &Call, first: usize) -> Operand {
        for (index, arg) in call.args.iter().enumerate() {
            let pointee = arg.ty().pointee().filter(|ty| index >= first && !ty.is_const);
            match pointee.and_then(|_| self.arg_pointee(call, index)) {
                Some(place) => self.write_element(&place, false),
                None => drop(self.read_whole(arg.clone())),
            }
        }
        self.unknown_value_of(call, &Type::foreign())
    }

    /// An allocator that returns its pointer through its first argument.
    pub fn allocate_into(&mut self, call: &Call) -> Option<Operand> {
        let place = self.arg_pointee(call, 0)?;
        let named = self
            .targets(&place.address)
            .0
            .first()
            .map(|target| self.store[target.slot].name.clone());
        let address = self.allocate(call.span);
        self.store_scalar(
            &Place { ty: Type::void().pointer(), name: named.unwrap_or_default(), ..place },
            &address,
        );
        Some(Value::int(0).into())
    }

    /// Freeing memory conflicts with any use of it.
    pub fn release_memory(&mut self, pointer: Operand, span: Span) -> Operand {
        let place = self.dereference(pointer, span);
        if self.region.is_some() {
            let length = self.unknown_length();
            self.touch_range(&place, &length, AccessKind::Write, true);
        }
        Operand::void()
    }
}
