# Sessions, links and retries against a model of the server, for unit tests and fuzzers.
sim = declare_dependency(
  link_with: static_library('sim', 'model.c', 'model_sql.c', 'play.c', 'rig.c', 'summary.c',
    'witness.c', dependencies: core, build_by_default: false),
  include_directories: include_directories('..'))
