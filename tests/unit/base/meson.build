unit_tests += [
  ['comma_list', files('test_comma_list.c'), []],
  ['containers', files('test_containers.c'), []],
  ['log', files('test_log.c'), []],
]
