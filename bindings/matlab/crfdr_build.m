function crfdr_build(library_folder)
%CRFDR_BUILD  Build the library and the MEX file that CRFDR calls.
%   CRFDR_BUILD needs cargo and a C++17 compiler. The library is linked into the MEX file.
%   CRFDR_BUILD(FOLDER) takes the static library from FOLDER, and does not run cargo.

here = fileparts(mfilename('fullpath'));
root = fileparts(fileparts(here));
[target, archive] = target_of_mex();
if nargin == 0
    library_folder = fullfile(root, 'target', target, 'release');
    command = sprintf('cargo build --release --locked --manifest-path "%s" --target-dir "%s"', ...
                      fullfile(root, 'Cargo.toml'), fullfile(root, 'target'));
    advice = '';
    if ~isempty(target)
        command = [command ' --target ' target];
        advice = ['; it may need: rustup target add ' target];
    end
    if system(command) ~= 0
        error('crfdr:build', 'cargo failed, or is not on the PATH%s', advice);
    end
end
if exist(fullfile(library_folder, archive), 'file') ~= 2
    error('crfdr:build', '%s holds no %s, the static library that suits the compiler of mex', library_folder, archive);
end

platforms = {'other', 'apple', 'windows'};
listed = regexp(fileread(fullfile(root, 'packaging', 'system-libraries.txt')), ...
                [platforms{1 + ismac + 2 * ispc} ': ([^\r\n]*)'], 'tokens', 'once');
sources = {['-I' fullfile(root, 'include')], fullfile(here, 'private', 'crfdr_mex.cpp'), fullfile(library_folder, archive)};
inputs = @(runtime) [sources, link_flags(runtime, strsplit(listed{1}), archive, here)];
output = fullfile(here, 'private', 'crfdr_mex');
clear('crfdr_mex');
if ispc || ismac
    compile(inputs({}), output);
else
    % MATLAB loads a libstdc++ of its own, which may be older than the compiler's. The archive is named, since
    % -static-libstdc++ does not affect the -lstdc++ of mex. The unwinder in libgcc_s stays shared, for Ctrl-C.
    try
        compile(inputs({'-l:libstdc++.a', '-static-libstdc++'}), output);
    catch
        compile(inputs({}), output);
        warning('crfdr:build', 'libstdc++.a could not be linked, so the MEX file needs a libstdc++ as new as the compiler''s');
    end
end
rehash;
end

function compile(inputs, output)
if exist('OCTAVE_VERSION', 'builtin')
    if mex('-std=c++17', '-o', [output '.' mexext], inputs{:}) ~= 0
        error('crfdr:build', 'the MEX file did not compile');
    end
else
    mex('CXXFLAGS=$CXXFLAGS -std=c++17', 'COMPFLAGS=$COMPFLAGS /std:c++17', '-output', output, inputs{:});
end
end

function [target, archive] = target_of_mex()
% Windows has two ABIs, and cargo's default need not be that of mex. Octave there always uses MinGW.
target = '';
archive = 'libcrfdr.a';
if ~ispc
    return
end
target = 'x86_64-pc-windows-gnu';
if ~exist('OCTAVE_VERSION', 'builtin')
    compiler = mex.getCompilerConfigurations('C++', 'Selected');
    if isempty(compiler)
        error('crfdr:build', 'mex has no C++ compiler: run mex -setup C++');
    elseif ~strncmpi(compiler(1).ShortName, 'mingw', 5)
        target = 'x86_64-pc-windows-msvc';
        archive = 'crfdr.lib';
    end
end
end

function flags = link_flags(runtime, libraries, archive, here)
% The system's libraries, and what leaves out all of the archive that is not used.
is_octave = exist('OCTAVE_VERSION', 'builtin') ~= 0;
is_msvc = strcmp(archive, 'crfdr.lib');
trimming = {'-Wl,--gc-sections', '-Wl,-s'};
if ismac
    trimming = {'-Wl,-dead_strip', '-Wl,-x'};
elseif is_msvc
    trimming = {};
    libraries = regexprep(libraries, '^-l(.*)', '$1.lib');
end
if is_octave
    flags = [runtime, libraries, trimming];
    % MATLAB limits the exports by itself.
    if isunix && ~ismac
        flags{end + 1} = ['-Wl,--version-script=' fullfile(here, 'private', 'exports.map')];
    end
else
    % mex looks for the file of each -l argument, and does not know the compiler's own folders.
    flags = {['LINKLIBS=' strjoin([runtime, {'$LINKLIBS'}, libraries, trimming], ' ')]};
end
end
