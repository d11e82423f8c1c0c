unit_tests += [['hba', files('test_hba.c') + support, []]]
