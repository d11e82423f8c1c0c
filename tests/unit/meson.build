cmocka = dependency('cmocka', required: get_option('tests'))
if not cmocka.found()
  subdir_done()
endif

support = files('support.c')
with_rings = declare_dependency(compile_args: '-DWITH_RINGS')

# Each folder adds [name, files, extra dependencies] for each of its programs.
unit_tests = []
foreach folder : ['base', 'wire', 'loop', 'tls', 'net', 'config', 'hba', 'auth',
  'sql', 'hazard', 'session', 'forward', 'lanes', 'retry']
  subdir(folder)
endforeach

foreach unit : unit_tests
  program = executable('test_' + unit[0], unit[1], dependencies: [core, cmocka, unit[2]])
  test(unit[0], program, timeout: 120)
endforeach
