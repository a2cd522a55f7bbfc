//! What the source calls the memory of a launch that a program made.

use ldls_device::Object;
use ldls_ptx::{Function, Module};

use crate::Named;
use crate::signature::{Signatures, Type};

pub struct ObjectNames(Signatures);

impl ObjectNames {
    pub fn new(module: &Module) -> Self {
        Self(Signatures::read(module))
    }

    pub fn params(&self, kernel: &Function) -> Vec<String> {
        self.0.params(kernel).iter().map(|(name, _)| name.clone()).collect()
    }

    /// Names a buffer after the parameters that point into it.
    pub fn in_launch(&self, kernel: &Function, args: &[Vec<u8>]) -> impl Fn(&Object) -> Named {
        let mut pointers = Vec::new();
        for ((name, ty), arg) in self.0.params(kernel).iter().zip(args) {
            for leaf in ty.leaves(name) {
                let bytes = arg.get(leaf.offset as usize..).and_then(|rest| rest.first_chunk());
                if let (Type::Pointer(element), Some(bytes)) = (&leaf.ty, bytes) {
                    let element_bytes = element.as_ref().map(|it| it.bytes()).filter(|&it| it > 0);
                    pointers.push((u64::from_le_bytes(*bytes), leaf.name, element_bytes));
                }
            }
        }
        pointers.sort();
        move |object| {
            let Object::Allocation(buffer) = object else { return self.0.named_variable(object) };
            let inside = buffer.address..buffer.address + buffer.size;
            let pointers = || pointers.iter().filter(|pointer| inside.contains(&pointer.0));
            // Offsets count from the buffer's start, so only a pointer to that gives an index.
            let at_start = pointers().next().filter(|pointer| pointer.0 == buffer.address);
            Named {
                names: pointers().map(|pointer| pointer.1.clone()).collect(),
                element_bytes: at_start.and_then(|pointer| pointer.2),
            }
        }
    }
}

impl Signatures {
    pub(crate) fn named_variable(&self, object: &Object) -> Named {
        let (Object::Shared { name, .. } | Object::Global { name, .. }) = object else {
            return Named::from_ptx(object);
        };
        // An index into several dimensions, or into raw bytes, would mislead.
        let element_bytes = self.variable(name).and_then(|(_, ty)| match &ty {
            Type::Array(element, _) if **element != *ty.innermost() => None,
            _ => Some(ty.innermost().bytes()).filter(|&bytes| bytes > 1),
        });
        Named { element_bytes, ..Named::from_ptx(object) }
    }
}
