# Without libFuzzer the targets are still compiled, so that they are linted and cannot rot.
fuzz_targets = ['config', 'hazard', 'hba', 'login', 'proxy_header', 'session_bytes',
  'session_model', 'sql', 'startup', 'userlist']

foreach name : fuzz_targets
  target_sources = files('fuzz_@0@.c'.format(name), 'target.c')
  if get_option('fuzzers')
    executable('fuzz_' + name, target_sources, dependencies: [core, sim],
      link_args: '-fsanitize=fuzzer')
  elif get_option('tests').enabled()
    static_library('fuzz_' + name, target_sources, dependencies: [core, sim])
  endif
endforeach
