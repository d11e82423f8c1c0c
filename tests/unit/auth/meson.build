unit_tests += [
  ['startup', files('test_startup.c'), []],
  ['scram', files('test_scram.c'), []],
  ['login', files('test_login.c', 'login.c'), []],
  ['login_input', files('test_login_input.c', 'login.c'), []],
  ['hba', files('test_hba.c', '../net/support.c'), []],
  ['userlist', files('test_userlist.c'), []],
]
