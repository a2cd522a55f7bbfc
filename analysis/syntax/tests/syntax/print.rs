//! Prints syntax trees as short, fully bracketed text.

use ldls_syntax::TextProgram;
use ldls_syntax::ast::*;
use ldls_syntax::omp::Directive;

/// Every item of a file, which must have no problems.
pub fn file(name: &str, text: &str) -> String {
    let program = TextProgram::new(name, text);
    assert_eq!(program.unit().record().problems, [], "{text}");
    let parses: Vec<_> = (0..program.unit().chunks().len()).map(|at| program.parsed(at)).collect();
    parses.iter().for_each(|parsed| assert_eq!(parsed.errors, [], "{text}"));
    let items = parses.iter().flat_map(|parsed| &parsed.items);
    join(items, " ", |item| {
        join(&item.namespace, "", |name| format!("{name}::")) + &decl(&item.decl)
    })
}

/// The statements `code`, in a function that follows `prelude`.
pub fn body(name: &str, prelude: &str, code: &str) -> String {
    let all = file(name, &format!("{prelude}\nvoid test() {{\n{code}\n}}"));
    let (_, body) = all.rsplit_once("fn test() void {").unwrap();
    body.strip_suffix('}').unwrap().to_owned()
}

fn join<T>(
    items: impl IntoIterator<Item = T>,
    separator: &str,
    show: impl Fn(T) -> String,
) -> String {
    items.into_iter().map(show).collect::<Vec<_>>().join(separator)
}

fn after<T>(prefix: &str, item: Option<T>, show: impl Fn(T) -> String) -> String {
    join(item, "", |item| format!("{prefix}{}", show(item)))
}

fn name(name: &str) -> &str {
    if name.starts_with("<unnamed") { "_" } else { name }
}

fn path(path: &Path) -> String {
    join(&path.segments, "::", segment)
}

fn segment(segment: &Segment) -> String {
    name(&segment.name).to_owned()
        + &join(&segment.args, "", |args| format!("<{}>", join(args, ", ", arg)))
}

fn arg(arg: &TemplateArg) -> String {
    match arg {
        TemplateArg::Type(value) => format!("type {}", ty(value)),
        TemplateArg::Value(value) => expr(value),
    }
}

fn ty(value: &Type) -> String {
    match value {
        Type::Int { bytes, signed } => {
            format!("{}{}", if *signed { 'i' } else { 'u' }, 8 * u32::from(*bytes))
        }
        Type::Float { bytes } => format!("f{}", 8 * u32::from(*bytes)),
        Type::Named(name) => path(name),
        Type::Decltype(value) => format!("decltype({})", expr(value)),
        Type::Const(inner) => format!("const {}", ty(inner)),
        Type::Volatile(inner) => format!("volatile {}", ty(inner)),
        Type::Pointer(inner) => format!("*{}", ty(inner)),
        Type::Reference(inner) => format!("&{}", ty(inner)),
        Type::Array(inner, length) => {
            format!("[{}]{}", after("", length.as_deref(), expr), ty(inner))
        }
        other => format!("{other:?}").to_lowercase(),
    }
}

fn head(template: &[TemplateParam], specifiers: Specifiers) -> String {
    let param = |param: &TemplateParam| {
        let pack = if param.is_pack { "..." } else { "" };
        format!(
            "{pack}{}{}{}",
            param.name,
            after(": ", param.ty.as_ref(), ty),
            after(" = ", param.default.as_ref(), arg)
        )
    };
    let flags = format!("{specifiers:?}");
    let set = flags.split("is_").filter_map(|flag| Some(flag.split_once(": true")?.0));
    let template = if template.is_empty() {
        String::new()
    } else {
        format!("<{}> ", join(template, ", ", param))
    };
    template + &join(set, "", |flag| format!("{flag} "))
}

fn variable(value: &Variable) -> String {
    let head = head(&value.template, value.specifiers) + if value.is_pack { "..." } else { "" };
    let tail = after(" align ", value.align.as_ref(), expr)
        + &after(" : ", value.bit_width.as_ref(), expr)
        + &after(" = ", value.init.as_ref(), expr);
    format!("{head}{}{}: {}{tail}", value.name, value.bindings.join(","), ty(&value.ty))
}

fn function(value: &Function) -> String {
    format!(
        "{}fn {}({}{}) {}{}{}{}{}{}",
        head(&value.template, value.specifiers),
        path(&value.name),
        join(&value.params, ", ", |param| variable(param)),
        if value.is_variadic { ", ..." } else { "" },
        if value.is_const { "const " } else { "" },
        ty(&value.returns),
        after(" bounds ", value.launch_bounds.as_ref(), expr),
        join(&value.initializers, "", |(name, args)| format!(" :{}({})", path(name), exprs(args))),
        join(&value.annotations, "", |annotation| match annotation {
            Annotation::Assume { condition, .. } => format!(" @{}", expr(condition)),
            other => format!(" @{other:?}"),
        }),
        value.body.as_ref().map_or(";".to_owned(), |body| format!(" {}", stmt(body))),
    )
}

fn decl(value: &Decl) -> String {
    let plain = Specifiers::default();
    match value {
        Decl::Function(value) => function(value),
        Decl::Variable(value) => variable(value) + ";",
        Decl::Record(record) => format!(
            "{}{} {}{}{} {{{}}}",
            head(&record.template, plain),
            if record.is_union { "union" } else { "struct" },
            segment(&Segment { name: record.name.clone(), args: record.specialization.clone() }),
            join(&record.bases, "", |base| format!(" :{}", ty(base))),
            after(" align ", record.align.as_ref(), expr),
            join(&record.members, " ", decl),
        ),
        Decl::Enum(list) => {
            let variants = join(&list.variants, ", ", |(name, value)| {
                format!("{name}{}", after(" = ", value.as_ref(), expr))
            });
            format!(
                "enum {}{} {{{variants}}}",
                name(&list.name),
                after(": ", list.underlying.as_ref(), ty)
            )
        }
        Decl::Alias(alias) => {
            format!("{}type {} = {};", head(&alias.template, plain), alias.name, ty(&alias.ty))
        }
        Decl::NamespaceAlias { name, target } => format!("namespace {name} = {};", path(target)),
        Decl::Using(name) => format!("using {};", path(name)),
        Decl::UsingNamespace(name) => format!("using {}::*;", path(name)),
        Decl::Instantiation(name) => format!("instantiate {};", path(name)),
        Decl::StaticAssert(value) => format!("assert {};", expr(value)),
        Decl::Omp(value) => directive(value),
    }
}

fn directive(value: &Directive) -> String {
    let clauses = join(&value.clauses, "", |clause| {
        let args = join(&clause.args, ", ", |arg| {
            let bound = |value: &Option<Expr>| after("", value.as_ref(), expr);
            expr(&arg.expr)
                + &join(&arg.sections, "", |part| {
                    format!("<{}:{}>", bound(&part.start), bound(&part.length))
                })
        });
        let modifiers = join(&clause.modifiers, "", |word| format!("'{word}' "));
        format!(" {}({modifiers}{args}{})", clause.name, after(" : ", clause.tail.as_ref(), expr))
    });
    format!("#[{}{clauses}]", value.words.join("_"))
}

fn stmts(values: &[Stmt]) -> String {
    format!("{{{}}}", join(values, " ", stmt))
}

fn stmt(value: &Stmt) -> String {
    let operands = |list: &[(String, Expr)]| {
        join(list, ", ", |(constraint, value)| format!("{constraint} {}", expr(value)))
    };
    match &value.kind {
        StmtKind::Expr(value) => expr(value) + ";",
        StmtKind::Decl(decls) => join(decls, " ", decl),
        StmtKind::Block(body) => stmts(body),
        StmtKind::If { condition, then, otherwise } => format!(
            "if {} {}{}",
            expr(condition),
            stmt(then),
            after(" else ", otherwise.as_deref(), stmt)
        ),
        StmtKind::Loop { init, condition, step, body } => {
            let [condition, step] = [condition, step].map(|part| after("", part.as_ref(), expr));
            format!("loop({}|{condition}|{step}) {}", after("", init.as_deref(), stmt), stmt(body))
        }
        StmtKind::DoWhile { body, condition } => {
            format!("do {} while {}", stmt(body), expr(condition))
        }
        StmtKind::RangeFor { variable: item, range, body } => {
            format!("for {} in {} {}", variable(item), expr(range), stmt(body))
        }
        StmtKind::Switch { value, body } => format!("switch {} {}", expr(value), stmts(body)),
        StmtKind::Case(value) => format!("case{}:", after(" ", value.as_ref(), expr)),
        StmtKind::Return(value) => format!("return{};", after(" ", value.as_ref(), expr)),
        StmtKind::Try { body, handlers } => format!("try {} catch {}", stmt(body), stmts(handlers)),
        StmtKind::Asm(asm) => {
            format!("asm({:?} | {} | {})", asm.text, operands(&asm.outputs), operands(&asm.inputs))
        }
        StmtKind::Omp { directive: head, body } => {
            directive(head) + &after("", body.as_deref(), stmt)
        }
        StmtKind::Assume(value) => format!("assume {};", expr(value)),
        other => format!("{other:?};"),
    }
}

fn exprs(values: &[Expr]) -> String {
    join(values, ", ", expr)
}

fn expr(value: &Expr) -> String {
    match &value.kind {
        ExprKind::Int { value, bytes: 4, signed: true } => (*value as i64).to_string(),
        &ExprKind::Int { value, bytes, signed } => {
            format!("{value}{}", ty(&Type::Int { bytes, signed }))
        }
        &ExprKind::Float { bits, bytes } => {
            format!("{}{}", f64::from_bits(bits), ty(&Type::Float { bytes }))
        }
        ExprKind::Name(name) => path(name),
        ExprKind::Unary(op, operand) => format!("{op:?}({})", expr(operand)),
        ExprKind::Binary(op, left, right) => format!("({} {op:?} {})", expr(left), expr(right)),
        ExprKind::Assign(op, left, right) => {
            format!("({} {}= {})", expr(left), after("", *op, |op| format!("{op:?}")), expr(right))
        }
        ExprKind::Conditional(test, then, otherwise) => {
            format!("({} ? {} : {})", expr(test), expr(then), expr(otherwise))
        }
        ExprKind::Comma(left, right) => format!("({}, {})", expr(left), expr(right)),
        ExprKind::Index(base, index) => format!("{}[{}]", expr(base), expr(index)),
        ExprKind::Member { base, member, arrow } => {
            format!("{}{}{}", expr(base), if *arrow { "->" } else { "." }, segment(member))
        }
        ExprKind::Call(callee, args) => format!("{}({})", expr(callee), exprs(args)),
        ExprKind::Launch { kernel, config, args } => {
            format!("{}<<<{}>>>({})", expr(kernel), exprs(config), exprs(args))
        }
        ExprKind::Cast(to, operand) => format!("({} as {})", expr(operand), ty(to)),
        ExprKind::List(items, _) => {
            format!(
                "{{{}}}",
                join(items, ", ", |(field, value)| join(field, "", |field| format!("{field}: "))
                    + &expr(value))
            )
        }
        ExprKind::SizeOf(operand) => format!("sizeof({})", arg(operand)),
        ExprKind::AlignOf(operand) => format!("alignof({})", ty(operand)),
        ExprKind::New { ty: of, count, placement, args } => {
            format!(
                "new({}) {}{}({})",
                exprs(placement),
                ty(of),
                after(" x ", count.as_deref(), expr),
                exprs(args)
            )
        }
        ExprKind::Delete(operand) => format!("delete {}", expr(operand)),
        ExprKind::Lambda(lambda) => {
            let captures = join(&lambda.captures, "", |one| {
                format!(" {:?} {}{}", one.mode, one.name, after(" = ", one.init.as_ref(), expr))
            });
            format!("[{:?}{captures}] {}", lambda.default_capture, function(&lambda.function))
        }
        ExprKind::Statements(body) => format!("({})", stmts(body)),
        ExprKind::PackExpansion(pattern) => expr(pattern) + "...",
        ExprKind::Throw(operand) => format!("throw{}", after(" ", operand.as_deref(), expr)),
        other => format!("{other:?}"),
    }
}

/// Checks every `input ==> expected` case of `table`, and shows all that fail.
pub fn check(table: &str, run: impl Fn(&str) -> String) {
    let mut failures = String::new();
    for case in table.split("\n\n").filter(|case| !case.trim().is_empty()) {
        let (input, expected) = case.split_once("==>").unwrap();
        let expected = join(expected.split_whitespace(), " ", str::to_owned);
        let found = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(input)))
            .unwrap_or_default();
        if found != expected {
            failures += &format!("\n{}\n  expected {expected}\n     found {found}\n", input.trim());
        }
    }
    assert!(failures.is_empty(), "{failures}");
}
