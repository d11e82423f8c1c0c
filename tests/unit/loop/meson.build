foreach name : ['cpus', 'ring', 'worker']
  unit_tests += [['loop_' + name, files('test_' + name + '.c') + support, []]]
endforeach
