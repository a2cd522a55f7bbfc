//! From the source's names to the PTX's, and back.

use std::collections::{HashMap, HashSet};

use cpp_demangle::{DemangleOptions, Symbol};
use ldls_ptx::{Function, Initial, Module, Operand, Statement, Variable};
use ldls_toolchain::INSTANCE_PREFIX;

/// `ns::reduce<float, 256>` for a mangled name; any other name as it is.
pub fn qualified_name(ptx_name: &str) -> String {
    let options = DemangleOptions::new().no_params().no_return_type();
    let symbol = Symbol::new(ptx_name).ok().filter(|_| ptx_name.starts_with("_Z"));
    let demangled = symbol.and_then(|symbol| symbol.demangle_with_options(&options).ok());
    demangled.unwrap_or_else(|| ptx_name.into())
}

/// The bare identifier: `reduce`, or `tile` for a variable inside it.
pub fn source_name(ptx_name: &str) -> String {
    let mut depth = 0;
    let outside_brackets = qualified_name(ptx_name).replace(
        |c| {
            let before = depth;
            depth += i32::from(matches!(c, '<' | '(')) - i32::from(matches!(c, '>' | ')'));
            before > 0 || depth > 0
        },
        "",
    );
    outside_brackets.rsplit("::").next().unwrap_or_default().into()
}

/// The kernel that nvcc gave for instance number `index`.
pub(crate) fn instance(module: &Module, index: usize) -> Option<&Function> {
    let name = format!("{INSTANCE_PREFIX}{index}");
    let variable = module.variables.iter().find(|variable| variable.name == name)?;
    let [Initial::Address { name, .. }] = variable.initializer.as_slice() else { return None };
    module.function(name).filter(|function| function.is_kernel && function.body.is_some())
}

/// The kernel and all that it may call, with every name that they mention.
pub(crate) fn reach<'a>(
    module: &'a Module,
    kernel: &'a Function,
) -> (Vec<&'a Function>, HashSet<&'a str>) {
    let mut unvisited: HashMap<&str, &Function> =
        module.functions.iter().map(|function| (function.name.as_str(), function)).collect();
    unvisited.remove(kernel.name.as_str());
    let (mut functions, mut names) = (vec![kernel], HashSet::new());
    let mut next = 0;
    while let Some(&function) = functions.get(next) {
        for operand in function.instructions().flat_map(|instruction| &instruction.operands) {
            if let Operand::Name(name)
            | Operand::Offset(name, _)
            | Operand::Address { base: Some(name), .. } = operand
            {
                names.insert(name.as_str());
                functions.extend(unvisited.remove(name.as_str()));
            }
        }
        next += 1;
    }
    (functions, names)
}

/// The part of the module that a kernel can use. A device loads it once for each trial.
pub(crate) fn module_of(module: &Module, kernel: &Function) -> Module {
    let (mut functions, mut names) = reach(module, kernel);
    let mut unvisited: Vec<&Variable> = module.variables.iter().collect();
    // An initialiser, such as a table of virtual functions, names further things.
    while let Some(at) = unvisited.iter().position(|it| names.contains(it.name.as_str())) {
        for initial in &unvisited.swap_remove(at).initializer {
            if let Initial::Address { name, .. } = initial
                && names.insert(name)
                && let Some(function) = module.function(name)
            {
                let (more_functions, more_names) = reach(module, function);
                functions.extend(more_functions);
                names.extend(more_names);
            }
        }
    }
    let kept: HashSet<&str> = functions.iter().map(|function| function.name.as_str()).collect();
    Module {
        version: module.version.clone(),
        targets: module.targets.clone(),
        files: module.files.clone(),
        variables: module
            .variables
            .iter()
            .filter(|it| names.contains(it.name.as_str()))
            .cloned()
            .collect(),
        functions: module
            .functions
            .iter()
            .filter(|it| kept.contains(it.name.as_str()))
            .cloned()
            .collect(),
        sections: Default::default(),
    }
}

/// The variables, other than registers and stacks, that a kernel and its callees name.
pub(crate) fn variables_of<'a>(module: &'a Module, kernel: &'a Function) -> Vec<&'a Variable> {
    let (functions, names) = reach(module, kernel);
    let statements = functions.into_iter().flat_map(Function::statements);
    let inner = statements.filter_map(|statement| match statement {
        Statement::Variable(variable) if variable.space == ldls_ptx::Space::Shared => {
            Some(variable)
        }
        _ => None,
    });
    module.variables.iter().chain(inner).filter(|it| names.contains(it.name.as_str())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mangled_names_give_their_identifier() {
        assert_eq!(qualified_name("_ZN1n1kIfLi3EEEvPT_"), "n::k<float, 3>");
        for (mangled, name) in [("_ZN1n1kIfLi3EEEvPT_", "k"), ("_ZZ3redPKf1VE1s", "s"), ("i", "i")]
        {
            assert_eq!(source_name(mangled), name);
        }
    }
}
