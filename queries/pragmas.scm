; OpenMP directives. The grammar leaves all that follows `#pragma` as one piece of text.
((preproc_call
  directive: (preproc_directive) @_directive
  argument: (preproc_arg) @pragma.text) @pragma
  (#match? @_directive "^#[ \t]*pragma$")
  (#match? @pragma.text "^omp\\b"))
