- id: ldls
  name: ldls
  description: Finds data races in CUDA and OpenMP code. Needs `ldls` on PATH.
  entry: ldls --check --force-exclude
  language: system
  files: '\.(c|cc|cpp|cxx|cu|cuh|hip|h|hh|hpp|hxx|inl)$'
  # ldls uses all cores itself, and lists a shared header's findings once.
  require_serial: true
