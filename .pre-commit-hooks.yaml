- id: ldls
  name: ldls
  description: Finds data races in CUDA and OpenMP code. Needs `ldls` on PATH.
  entry: ldls --check --force-exclude
  language: system
  types_or: [c, c++, cuda]
  # ldls uses all cores itself, and lists a shared header's findings once.
  require_serial: true
