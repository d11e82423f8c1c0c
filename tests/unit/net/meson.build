foreach name : ['address', 'conn', 'conn_cost', 'cpus', 'dns', 'listener', 'proxy_header', 'tls',
  'worker']
  unit_tests += [['net_' + name, files('test_' + name + '.c', 'support.c'), []]]
endforeach
