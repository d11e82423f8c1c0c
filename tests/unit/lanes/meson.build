unit_tests += [
  ['lanes', files('test_lanes.c', 'crowd.c'), []],
  ['lanes_identity', files('test_identity.c'), []],
]
