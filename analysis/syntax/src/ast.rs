//! The syntax tree that lowering reads.
//!
//! A translation unit is a list of [`Item`]s. An item holds no file positions: its [`Span`]s count
//! tokens from its own start, so an edit elsewhere leaves it equal. What could not be parsed is an
//! `Unknown` node, never a silent omission.

use crate::omp::Directive;
use std::sync::Arc;

pub type Name = smol_str::SmolStr;

/// Names one top-level run of tokens, by a hash of its content and namespace.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ChunkId(pub u64);

/// The preprocessed tokens `start..end` of a chunk.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Span {
    pub chunk: ChunkId,
    pub start: u32,
    pub end: u32,
}

/// One declaration at namespace scope.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    /// The enclosing named namespaces, outermost first.
    pub namespace: Vec<Name>,
    pub decl: Decl,
}

/// A declaration at namespace, class or block scope. `int a, *b;` is two of them, and so is
/// `typedef struct S {..} T;`: the record, then the alias. An unnamed record or enum is given a
/// name that no source can spell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Decl {
    Function(Arc<Function>),
    Variable(Arc<Variable>),
    Record(Arc<Record>),
    Enum(Arc<Enum>),
    /// `typedef` and `using T = ...`.
    Alias(Arc<Alias>),
    /// `namespace name = target;`
    NamespaceAlias {
        name: Name,
        target: Path,
    },
    /// `using a::b;`
    Using(Path),
    UsingNamespace(Path),
    /// `template __global__ void k<int>(int *);`
    Instantiation(Path),
    StaticAssert(Expr),
    /// `threadprivate`, `declare reduction` and the like, at namespace scope.
    Omp(Directive),
}

/// `a::b<int>::c`. Operators are named `operator[]`, `operator()`, `operator+=`; a conversion
/// operator is named `operator` and returns its type; a destructor is named `~`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    pub segments: Vec<Segment>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub name: Name,
    pub args: Option<Vec<TemplateArg>>,
}

/// A bare name may come as either kind: only name lookup can tell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TemplateArg {
    Type(Type),
    Value(Expr),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TemplateParam {
    pub name: Name,
    /// The type of a value parameter; `None` for a type parameter.
    pub ty: Option<Type>,
    pub default: Option<TemplateArg>,
    pub is_pack: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Type {
    Void,
    Bool,
    /// Spelled with keywords, sized as on LP64. `size_t`, `uint32_t` and the like are `Named`.
    Int {
        bytes: u8,
        signed: bool,
    },
    Float {
        bytes: u8,
    },
    Named(Path),
    Auto,
    Decltype(Box<Expr>),
    Const(Box<Type>),
    Volatile(Box<Type>),
    Pointer(Box<Type>),
    /// `&` and `&&`.
    Reference(Box<Type>),
    /// `int a[2][3]` is `Array(Array(int, 3), 2)`.
    Array(Box<Type>, Option<Box<Expr>>),
    Function,
    Unknown,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Specifiers {
    pub is_static: bool,
    pub is_extern: bool,
    pub is_constexpr: bool,
    pub is_thread_local: bool,
    pub is_virtual: bool,
    /// `= default` or `= delete`
    pub is_defaulted: bool,
    /// `= 0`
    pub is_pure: bool,
    pub is_noreturn: bool,
    /// `template <>`
    pub is_specialisation: bool,
    /// `__global__`
    pub is_kernel: bool,
    /// `__device__` and `__managed__`
    pub is_device: bool,
    pub is_shared: bool,
    pub is_constant: bool,
}

/// A variable, a parameter or a data member.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Variable {
    /// Empty for an unnamed parameter and for the member that an anonymous union or struct makes.
    pub name: Name,
    /// The name, or the whole declaration when there is none.
    pub span: Span,
    pub template: Vec<TemplateParam>,
    /// The arguments after the name of a variable template's specialisation.
    pub specialization: Option<Vec<TemplateArg>>,
    pub ty: Type,
    pub specifiers: Specifiers,
    /// `= e` is `e`. `{a, b}`, `= {a, b}` and `(a, b)` are an [`ExprKind::List`].
    pub init: Option<Expr>,
    pub bit_width: Option<Expr>,
    /// From `alignas`, `__align__` or the `aligned` attribute.
    pub align: Option<Expr>,
    /// The names of `auto [a, b] = ...`.
    pub bindings: Vec<Name>,
    pub is_pack: bool,
    /// Declared with `&&`.
    pub is_rvalue: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Function {
    /// Qualified for a member defined outside its class; with arguments for a specialisation.
    pub name: Path,
    pub name_span: Span,
    pub span: Span,
    /// For a member of a class template defined outside it, the class's parameters come first.
    pub template: Vec<TemplateParam>,
    pub specifiers: Specifiers,
    /// `Void` for a constructor or destructor; the trailing return type where there is one.
    pub returns: Type,
    pub params: Vec<Arc<Variable>>,
    pub is_variadic: bool,
    pub is_const: bool,
    /// A constructor's `: a(x), b{y}`.
    pub initializers: Vec<(Path, Vec<Expr>)>,
    pub body: Option<Stmt>,
    /// The first argument of `__launch_bounds__`.
    pub launch_bounds: Option<Expr>,
    /// The arguments of `__cluster_dims__`.
    pub cluster_dims: Vec<Expr>,
    /// From the `// ldls:` comments above the function.
    pub annotations: Vec<Annotation>,
    /// A syntax error anywhere in the function.
    pub syntax_error: Option<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Annotation {
    Block([u32; 3]),
    Grid([u32; 3]),
    /// `n=1024`, `idx=permutation`
    Arg {
        name: Name,
        value: String,
    },
    Assume {
        condition: Expr,
        text: String,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub name: Name,
    pub span: Span,
    /// Of its tokens.
    pub text_digest: u64,
    pub is_union: bool,
    pub template: Vec<TemplateParam>,
    /// The arguments of a full or partial specialisation.
    pub specialization: Option<Vec<TemplateArg>>,
    pub bases: Vec<Type>,
    pub members: Vec<Decl>,
    /// From `alignas` or `__align__`.
    pub align: Option<Expr>,
    /// Some member could not be parsed, so the layout is not known.
    pub is_partial: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Enum {
    pub name: Name,
    pub underlying: Option<Type>,
    pub variants: Vec<(Name, Option<Expr>)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alias {
    pub name: Name,
    pub template: Vec<TemplateParam>,
    pub ty: Type,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stmt {
    pub kind: StmtKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StmtKind {
    Empty,
    Expr(Expr),
    Decl(Vec<Decl>),
    Block(Vec<Stmt>),
    /// `if (init; c)` and `if (T x = e)` come wrapped in a block that declares first.
    If {
        condition: Expr,
        then: Box<Stmt>,
        otherwise: Option<Box<Stmt>>,
    },
    /// `for` and `while`.
    Loop {
        init: Option<Box<Stmt>>,
        condition: Option<Expr>,
        step: Option<Expr>,
        body: Box<Stmt>,
    },
    DoWhile {
        body: Box<Stmt>,
        condition: Expr,
    },
    RangeFor {
        variable: Arc<Variable>,
        range: Expr,
        body: Box<Stmt>,
    },
    /// `body` is flat: [`StmtKind::Case`] marks stand between its statements.
    Switch {
        value: Expr,
        body: Vec<Stmt>,
    },
    /// `case e:`, or `default:` for `None`. `case a ... b:` has a list of the two.
    Case(Option<Expr>),
    /// A mark; the labelled statement follows it in the same block.
    Label(Name),
    Goto(Name),
    Break,
    Continue,
    Return(Option<Expr>),
    Try {
        body: Box<Stmt>,
        handlers: Vec<Stmt>,
    },
    Asm(Asm),
    /// A directive, with the statement that it governs unless it stands alone. The body of
    /// `sections` is a block of `section` directives, the first one included.
    Omp {
        directive: Directive,
        body: Option<Box<Stmt>>,
    },
    /// `// ldls: assume e` in a body, and `[[assume(e)]]`.
    Assume(Expr),
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Asm {
    /// The template's string literals, joined and unescaped.
    pub text: String,
    /// Each with its constraint.
    pub outputs: Vec<(String, Expr)>,
    pub inputs: Vec<(String, Expr)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ExprKind {
    /// Integer and character literals, with the type that C gives them.
    Int {
        value: u64,
        bytes: u8,
        signed: bool,
    },
    /// The bits of the value as an `f64`.
    Float {
        bits: u64,
        bytes: u8,
    },
    Bool(bool),
    String,
    /// `nullptr` and `NULL`
    Null,
    This,
    Name(Path),
    Unary(UnaryOp, Box<Expr>),
    Binary(BinaryOp, Box<Expr>, Box<Expr>),
    /// `a = b`, or `a op= b`.
    Assign(Option<BinaryOp>, Box<Expr>, Box<Expr>),
    Conditional(Box<Expr>, Box<Expr>, Box<Expr>),
    Comma(Box<Expr>, Box<Expr>),
    Index(Box<Expr>, Box<Expr>),
    Member {
        base: Box<Expr>,
        member: Segment,
        arrow: bool,
    },
    /// `T(x)` is a call too when `T` is a name.
    Call(Box<Expr>, Vec<Expr>),
    /// `kernel<<<config>>>(args)`
    Launch {
        kernel: Box<Expr>,
        config: Vec<Expr>,
        args: Vec<Expr>,
    },
    /// C casts, `static_cast` and its kin, and `int(x)`. `T{..}` and `(T){..}` cast a list.
    Cast(Type, Box<Expr>),
    /// Initialisers, each with its `.field =` designator.
    List(Vec<(Option<Name>, Expr)>, Brackets),
    /// A bare name may come as either kind, as in a template argument.
    SizeOf(Box<TemplateArg>),
    AlignOf(Type),
    New {
        ty: Type,
        count: Option<Box<Expr>>,
        placement: Vec<Expr>,
        args: Vec<Expr>,
    },
    Delete(Box<Expr>),
    Lambda(Arc<Lambda>),
    /// GNU `({ ... })`
    Statements(Vec<Stmt>),
    /// `e...`
    PackExpansion(Box<Expr>),
    /// `(e + ...)` and its kin, from left to right. With no operator, it is over commas.
    Fold(Option<BinaryOp>, Vec<Expr>),
    Throw(Option<Box<Expr>>),
    Unknown,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lambda {
    pub default_capture: Option<CaptureMode>,
    pub captures: Vec<Capture>,
    /// Named `operator()`; returns `Auto` unless a type is written.
    pub function: Arc<Function>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Capture {
    pub name: Name,
    pub mode: CaptureMode,
    pub init: Option<Expr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaptureMode {
    Value,
    Reference,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum UnaryOp {
    Plus,
    Negate,
    Not,
    Complement,
    Deref,
    AddressOf,
    PreIncrement,
    PreDecrement,
    PostIncrement,
    PostDecrement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    Shl,
    Shr,
    BitAnd,
    BitOr,
    BitXor,
    And,
    Or,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

/// `vector{3}` has one element, and `vector(3)` three.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Brackets {
    Braces,
    Parentheses,
}

impl BinaryOp {
    pub fn is_comparison(self) -> bool {
        matches!(self, Self::Eq | Self::Ne | Self::Lt | Self::Le | Self::Gt | Self::Ge)
    }
}
