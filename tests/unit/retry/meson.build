unit_tests += [
  ['retry_parts', files('test_parts.c'), []],
  ['retry_replay', files('test_replay.c'), [sim]],
]
