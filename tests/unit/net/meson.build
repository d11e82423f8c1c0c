foreach name : ['address', 'conn', 'conn_batch', 'conn_cost', 'cpus', 'dns', 'listener',
  'proxy_header', 'ring', 'tls', 'worker']
  unit_tests += [['net_' + name, files('test_' + name + '.c', 'support.c'), []]]
endforeach

if liburing.found()
  foreach name : ['conn', 'conn_batch', 'tls']
    unit_tests += [['net_' + name + '_io_uring', files('test_' + name + '.c', 'support.c'),
      declare_dependency(compile_args: '-DWITH_RINGS')]]
  endforeach
endif
