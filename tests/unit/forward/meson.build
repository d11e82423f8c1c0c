unit_tests += [
  ['forward_link', files('test_link.c'), [sim]],
  ['forward_scripts', files('test_scripts.c'), [sim]],
]
