; `kernel<<<grid, block>>>(arguments)`
(call_expression
  function: (_) @launch.kernel
  (kernel_call_syntax) @launch.configuration
  arguments: (argument_list) @launch.arguments) @launch
