; The definitions of CUDA kernels. The grammar reads `__global__` as a modifier or as a qualifier.
(function_definition
  [
    "__global__"
    (type_qualifier "__global__")
  ]
  declarator: (function_declarator
    declarator: (_) @kernel.name)) @kernel
