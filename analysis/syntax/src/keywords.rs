//! Keywords, their other spellings, and the names that unread headers declare.

use crate::Language;
use crate::ast::Name;
use crate::token::{Kind, Token};

/// Makes `token` a keyword if it is one in `language`, in that keyword's one usual spelling.
/// Gives the text that this replaces.
pub(crate) fn classify(token: &mut Token, language: Language) -> Option<Name> {
    if token.kind != Kind::Identifier {
        return None;
    }
    let text = token.text.as_str();
    let is_cpp = language != Language::C;
    if let Some(usual) = usual_spelling(text).or_else(|| dialect_spelling(text, is_cpp)) {
        token.kind = Kind::Keyword;
        return Some(std::mem::replace(&mut token.text, Name::new_static(usual)));
    } else if is_common_keyword(text) || is_cpp && is_cpp_keyword(text) {
        token.kind = Kind::Keyword;
    }
    None
}

fn usual_spelling(text: &str) -> Option<&'static str> {
    Some(match text.strip_prefix('_')? {
        "Bool" => "bool",
        "_true" => "true",
        "_false" => "false",
        "_null" => "nullptr",
        "_asm" | "_asm__" => "asm",
        "_const" | "_const__" => "const",
        "_volatile" | "_volatile__" => "volatile",
        "_signed" | "_signed__" => "signed",
        "_restrict" | "_restrict__" => "restrict",
        "_inline" | "_inline__" | "_forceinline" | "_forceinline__" | "_noinline__"
        | "Noreturn" | "_extension__" | "_cdecl" | "_stdcall" | "_grid_constant__" | "_host__" => {
            "inline"
        }
        "_typeof" | "_typeof__" | "_decltype" => "decltype",
        "_thread" | "Thread_local" => "thread_local",
        "Static_assert" => "static_assert",
        "Alignas" | "_align__" | "_builtin_align__" => "alignas",
        "Alignof" | "_alignof" | "_alignof__" => "alignof",
        "_attribute" | "_declspec" | "_maxnreg__" => "__attribute__",
        "_managed__" => "__device__",
        "_auto_type" => "auto",
        "_complex__" => "_Complex",
        _ => return None,
    })
}

fn dialect_spelling(text: &str, is_cpp: bool) -> Option<&'static str> {
    Some(match (text, is_cpp) {
        ("typeof", _) => "decltype",
        ("static_assert", _) => "static_assert",
        ("restrict", false) => "restrict",
        ("auto", false) => "register",
        (_, false) => return None,
        ("and", _) => "&&",
        ("or", _) => "||",
        ("not", _) => "!",
        ("xor", _) => "^",
        ("bitand", _) => "&",
        ("bitor", _) => "|",
        ("compl", _) => "~",
        ("not_eq", _) => "!=",
        ("consteval", _) => "constexpr",
        ("constinit", _) => "inline",
        _ => return None,
    })
}

#[rustfmt::skip]
fn is_common_keyword(text: &str) -> bool {
    matches!(text,
        "asm" | "break" | "case" | "char" | "const" | "continue" | "default" | "do" | "double"
        | "else" | "enum" | "extern" | "float" | "for" | "goto" | "if" | "inline" | "int" | "long"
        | "register" | "return" | "short" | "signed" | "sizeof" | "static" | "struct" | "switch"
        | "typedef" | "union" | "unsigned" | "void" | "volatile" | "while" | "_Atomic" | "_Complex"
        | "__int128" | "__attribute__" | "__global__" | "__device__" | "__shared__"
        | "__constant__" | "__launch_bounds__" | "__cluster_dims__")
}

#[rustfmt::skip]
fn is_cpp_keyword(text: &str) -> bool {
    matches!(text,
        "alignas" | "alignof" | "auto" | "bool" | "catch" | "class" | "const_cast" | "constexpr"
        | "decltype" | "delete" | "dynamic_cast" | "explicit" | "false" | "friend" | "mutable"
        | "namespace" | "new" | "noexcept" | "nullptr" | "operator" | "private" | "protected"
        | "public" | "reinterpret_cast" | "static_cast" | "template" | "this" | "thread_local"
        | "throw" | "true" | "try" | "typename" | "using" | "virtual" | "wchar_t")
}

/// A keyword that names a type, alone or with others of its kind.
#[rustfmt::skip]
pub(crate) fn is_type_word(word: &str) -> bool {
    matches!(word,
        "void" | "bool" | "char" | "short" | "int" | "long" | "signed" | "unsigned" | "float"
        | "double" | "auto" | "wchar_t" | "_Complex" | "__int128")
}

/// A keyword that qualifies a type or a declaration, and takes no operand.
#[rustfmt::skip]
pub(crate) fn is_specifier(word: &str) -> bool {
    matches!(word,
        "const" | "volatile" | "restrict" | "inline" | "static" | "extern" | "register"
        | "constexpr" | "thread_local" | "virtual" | "explicit" | "friend" | "mutable" | "typename"
        | "typedef" | "_Atomic" | "__global__" | "__device__" | "__shared__" | "__constant__")
}

/// A keyword whose parenthesised operand belongs to no declarator.
pub(crate) fn is_attribute(word: &str) -> bool {
    matches!(
        word,
        "__attribute__" | "alignas" | "__launch_bounds__" | "__cluster_dims__" | "noexcept"
    )
}

pub(crate) fn is_class_key(word: &str) -> bool {
    matches!(word, "struct" | "class" | "union" | "enum")
}

pub(crate) fn is_cast(word: &str) -> bool {
    matches!(word, "static_cast" | "reinterpret_cast" | "const_cast" | "dynamic_cast")
}

/// A type of the C library or of CUDA.
#[rustfmt::skip]
pub(crate) fn is_library_type(name: &str) -> bool {
    let is_vector = name.strip_suffix(['1', '2', '3', '4']).is_some_and(|element| matches!(element,
        "char" | "uchar" | "short" | "ushort" | "int" | "uint" | "long" | "ulong" | "longlong"
        | "ulonglong" | "float" | "double" | "half" | "__half"));
    is_vector || name.ends_with("_t") || matches!(name,
        "uint" | "ushort" | "ulong" | "uchar" | "u_char" | "u_short" | "u_int" | "u_long" | "dim3"
        | "half" | "__half" | "__nv_bfloat16" | "__nv_bfloat162" | "nv_bfloat16" | "FILE"
        | "va_list" | "cuComplex" | "cuFloatComplex" | "cuDoubleComplex" | "CUdeviceptr"
        | "size_type" | "value_type" | "difference_type")
}
