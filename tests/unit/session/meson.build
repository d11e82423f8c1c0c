unit_tests += [
  ['session_state', files('test_state.c'), []],
  ['session_requests', files('test_requests.c'), [sim]],
  ['session_link', files('test_link.c'), [sim]],
  ['session_scripts', files('test_scripts.c'), [sim]],
]
