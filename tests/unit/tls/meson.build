unit_tests += [['tls', files('test_tls.c') + support, []]]

if liburing.found()
  unit_tests += [['tls_io_uring', files('test_tls.c') + support, with_rings]]
endif
