project('stagehand', version: '0.1.0', license: 'MIT', meson_version: '>= 1.0')

# pkg-config is asked directly, because nothing here needs meson to find a compiler.
pkg_config = find_program('pkg-config')
foreach library : ['gstreamer-1.0', 'gstreamer-base-1.0', 'gstreamer-audio-1.0']
  if run_command(pkg_config, '--atleast-version=1.20', library, check: false).returncode() != 0
    error('The development files of @0@, 1.20 or later, are missing'.format(library))
  endif
endforeach

plugin_dir = get_option('plugin-dir')
if plugin_dir == ''
  plugin_dir = run_command(pkg_config, '--variable=pluginsdir', 'gstreamer-1.0', check: true).stdout().strip()
endif
target_dir = get_option('cargo-target-dir')
if target_dir == ''
  target_dir = meson.current_build_dir() / 'target'
endif

cargo = find_program('cargo')
manifest = meson.current_source_dir() / 'Cargo.toml'

custom_target(
  output: 'libgststagehand.' + (host_machine.system() == 'darwin' ? 'dylib' : 'so'),
  command: [find_program('packaging/cargo-build'), cargo, manifest, target_dir, '@OUTPUT@'],
  build_always_stale: true,
  console: true,
  install: true,
  install_dir: plugin_dir,
  install_mode: 'rw-r--r--',
)

test('cargo', cargo, args: ['test', '--locked', '--manifest-path', manifest, '--target-dir', target_dir], timeout: 0)

commands_dir = get_option('prefix') / get_option('datadir') / 'stagehand'
install_subdir('pipelines/stagehand', install_dir: commands_dir, exclude_directories: '__pycache__')
foreach name : ['process', 'play', 'karaoke', 'boost-dialogue', 'stereo-to-3.0', 'restore-record', 'tv']
  install_data('pipelines' / name, install_dir: commands_dir)
  install_symlink('stagehand-' + name, pointing_to: commands_dir / name, install_dir: get_option('bindir'))
endforeach
install_data('pipelines/stagehand-tv@.service', install_dir: 'lib/systemd/system')
