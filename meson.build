project('pgencore', 'c',
  version: '0.1.0',
  meson_version: '>= 0.61',
  default_options: ['c_std=c11', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DPGENCORE_VERSION="@0@"'.format(meson.project_version()),
  cc.get_supported_arguments('-Wshadow', '-Wvla', '-Wformat=2', '-Wno-format-nonliteral',
    '-Wmissing-prototypes', '-Wstrict-prototypes', '-fstack-protector-strong'),
  language: 'c')

if get_option('fuzzers')
  # Unlike gcc, clang does not define this macro, which turns off the reuse of buffers.
  add_project_arguments('-fsanitize=fuzzer-no-link', '-fno-sanitize-recover=all',
    '-D__SANITIZE_ADDRESS__', language: 'c')
endif

deps = [
  dependency('threads'),
  dependency('libevent_core', version: '>= 2.1'),
  dependency('libevent_extra', version: '>= 2.1'),
  dependency('libpq'),
  dependency('inih'),
  dependency('openssl', version: '>= 3.0'),
]

# Each folder adds its files to `sources`, and any library that only it needs to `deps`.
sources = []
foreach folder : ['base', 'wire', 'sql', 'loop', 'tls', 'net', 'config', 'hba', 'auth', 'runtime',
  'hazard', 'session', 'link', 'prepared', 'settings', 'state', 'forward', 'lanes', 'retry', 'pool',
  'backend', 'relay', 'login', 'stats', 'console', 'http', 'daemon']
  subdir('src' / folder)
endforeach

includes = include_directories('src')
core = declare_dependency(
  link_with: static_library('pgencore', sources, include_directories: includes, dependencies: deps),
  include_directories: includes,
  dependencies: deps)

executable('pgencore', 'src/main.c', dependencies: core, install: true)

subdir('conf')
subdir('man')
subdir('systemd')
manual_dir = get_option('datadir') / 'doc/pgencore'
install_data('README.md', install_dir: manual_dir)
install_subdir('docs', install_dir: manual_dir)

subdir('tests/sim')
subdir('tests/unit')
subdir('tests/fuzz')
