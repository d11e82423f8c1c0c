unit_tests += [
  ['scram', files('test_scram.c'), []],
  ['login', files('test_login.c', 'login.c'), []],
  ['login_input', files('test_login_input.c', 'login.c'), []],
  ['userlist', files('test_userlist.c'), []],
]
