foreach name : ['address', 'conn', 'conn_batch', 'conn_cost', 'dns', 'listener', 'proxy_header']
  unit_tests += [['net_' + name, files('test_' + name + '.c') + support, []]]
endforeach

if liburing.found()
  foreach name : ['conn', 'conn_batch']
    unit_tests += [['net_' + name + '_io_uring', files('test_' + name + '.c') + support, with_rings]]
  endforeach
endif
