unit_tests += [
  ['hazard_map', files('test_map.c'), []],
]
