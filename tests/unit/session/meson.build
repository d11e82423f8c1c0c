unit_tests += [
  ['session_state', files('test_state.c'), []],
  ['session_requests', files('test_requests.c'), [sim]],
]
