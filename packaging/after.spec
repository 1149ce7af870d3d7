# packaging/build stages the files, and defines the values that come from Cargo.toml.
%define _build_name_fmt %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm
%define _build_id_links none
%define __os_install_post %{nil}
%define debug_package %{nil}

Name: after
Version: %{after_version}
Release: 1
Summary: %{after_summary}
License: %{after_license}
AutoReqProv: no

%description
after waits for processes, trees, cgroups and locks. after-init is an entrypoint for containers.

%install
cp -a '%{staged}/.' '%{buildroot}'

%files
/usr/bin/*
/usr/share/bash-completion/completions/*
/usr/share/fish/vendor_completions.d/*
/usr/share/zsh/site-functions/*
%doc /usr/share/man/man1/*
%dir /usr/share/doc/after
%doc /usr/share/doc/after/README.md
%doc /usr/share/doc/after/docs
%license /usr/share/doc/after/LICENSE-*
