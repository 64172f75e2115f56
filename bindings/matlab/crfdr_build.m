function crfdr_build(library_folder)
%CRFDR_BUILD  Build the library and the MEX file that CRFDR calls.
%   CRFDR_BUILD needs cargo and a C++17 compiler. The library is linked into the MEX file.
%   CRFDR_BUILD(FOLDER) takes the static library from FOLDER, and does not run cargo.

here = fileparts(mfilename('fullpath'));
root = fileparts(fileparts(here));
if nargin == 0
    library_folder = fullfile(root, 'target', 'release');
    if system(sprintf('cargo build --release --locked --manifest-path "%s" --target-dir "%s"', ...
                      fullfile(root, 'Cargo.toml'), fullfile(root, 'target'))) ~= 0
        error('crfdr:build', 'cargo failed, or is not on the PATH');
    end
end
archives = fullfile(library_folder, {'libcrfdr.a', 'crfdr.lib'});
archives = archives(cellfun(@(path) exist(path, 'file') == 2, archives));
if isempty(archives)
    error('crfdr:build', '%s holds no static crfdr library', library_folder);
end

platforms = {'other', 'apple', 'windows'};
listed = regexp(fileread(fullfile(root, 'packaging', 'system-libraries.txt')), ...
                [platforms{1 + ismac + 2 * ispc} ': ([^\r\n]*)'], 'tokens', 'once');
inputs = [{['-I' fullfile(root, 'include')], fullfile(here, 'private', 'crfdr_mex.cpp'), archives{1}}, ...
          strsplit(listed{1})];
output = fullfile(here, 'private', 'crfdr_mex');
clear('crfdr_mex');
if exist('OCTAVE_VERSION', 'builtin')
    if mex('-std=c++17', '-o', [output '.' mexext], inputs{:}) ~= 0
        error('crfdr:build', 'the MEX file did not compile');
    end
else
    mex('CXXFLAGS=$CXXFLAGS -std=c++17', 'COMPFLAGS=$COMPFLAGS /std:c++17', '-output', output, inputs{:});
end
rehash;
end
