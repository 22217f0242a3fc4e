//! The view and edit types of a model, or of one of its variants.

use proc_macro2::TokenStream;
use quote::{format_ident, quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Generics, Ident, Visibility, parse_quote};

use crate::attributes::Container;
use crate::record::Record;

/// A piece of code for the view type, and its counterpart for the edit type.
#[derive(Default)]
pub struct ViewAndEdit<T = TokenStream> {
    pub view: T,
    pub edit: T,
}

pub struct Views<'a> {
    pub view: Ident,
    pub edit: Ident,
    vis: &'a Visibility,
    /// What the docs call the thing viewed.
    subject: String,
    model: TokenStream,
    /// The model's generics, after the view's lifetime.
    pub generics: Generics,
}

impl<'a> Views<'a> {
    pub fn new(container: &'a Container, variant: Option<&Ident>, generics: &Generics) -> Self {
        let Container { ident: model, vis, .. } = container;
        let prefix = format!(
            "{}{}",
            container.view_prefix(),
            variant.map(|variant| variant.unraw().to_string()).unwrap_or_default()
        );
        let (_, arguments, _) = generics.split_for_impl();
        let mut with_lifetime = generics.clone();
        with_lifetime.params.insert(0, parse_quote!('__a));
        Self {
            view: format_ident!("{prefix}View", span = model.span()),
            edit: format_ident!("{prefix}Edit", span = model.span()),
            vis,
            subject: variant.map_or_else(
                || format!("[`{model}`]"),
                |variant| format!("[`{model}::{variant}`]"),
            ),
            model: quote!(#model #arguments),
            generics: with_lifetime,
        }
    }

    /// The view type and the edit type, with their arguments.
    pub fn types(&self) -> ViewAndEdit {
        let Self { view, edit, .. } = self;
        let (_, arguments, _) = self.generics.split_for_impl();
        ViewAndEdit { view: quote!(#view #arguments), edit: quote!(#edit #arguments) }
    }

    /// The expressions that make each type from `node`, which is an `AnyView`.
    pub fn constructors(&self, node: &TokenStream) -> ViewAndEdit {
        let Self { view, edit, .. } = self;
        let view = quote!(#view(#node, ::std::marker::PhantomData));
        ViewAndEdit { edit: quote!(#edit(#view)), view }
    }

    /// The items of `Model` that lead to these views.
    pub fn model_items(&self) -> TokenStream {
        let ViewAndEdit { view, edit } = self.types();
        let ViewAndEdit { view: make_view, edit: make_edit } =
            self.constructors(&quote!(held.node()));
        quote! {
            type View<'__a> = #view;
            type Edit<'__a> = #edit;

            fn __view(held: ::pleach::__private::Held<'_>) -> Self::View<'_> {
                #make_view
            }
            fn __edit(held: ::pleach::__private::Held<'_>) -> Self::Edit<'_> {
                #make_edit
            }
            fn __node<'__a>(view: &Self::View<'__a>) -> ::std::option::Option<::pleach::AnyView<'__a>> {
                ::std::option::Option::Some(view.0)
            }
        }
    }

    /// Declares both types, each with the given methods.
    pub fn declare(&self, methods: ViewAndEdit) -> TokenStream {
        let Self { view, edit, vis, subject, model, generics } = self;
        let (parameters, _, clause) = generics.split_for_impl();
        let ViewAndEdit { view: view_type, edit: edit_type } = self.types();
        let make_view = self.constructors(&quote!(node)).view;
        let view_doc = format!("A live {subject}.");
        let edit_doc = format!("A {subject} inside an edit.");
        let common_impls =
            |ty: &TokenStream, mode: TokenStream, node: TokenStream, methods: TokenStream| {
                quote! {
                    #[allow(unused, non_snake_case, clippy::all, clippy::pedantic)]
                    impl #parameters #ty #clause {
                        #methods
                    }
                    #[automatically_derived]
                    impl #parameters ::pleach::Node<'__a> for #ty #clause {
                        type Model = #model;
                        type Mode = ::pleach::#mode;
                        fn as_any(self) -> ::pleach::AnyView<'__a> {
                            #node
                        }
                    }
                    #[automatically_derived]
                    impl #parameters ::std::clone::Clone for #ty #clause {
                        fn clone(&self) -> Self {
                            *self
                        }
                    }
                    #[automatically_derived]
                    impl #parameters ::std::marker::Copy for #ty #clause {}
                    #[automatically_derived]
                    impl #parameters ::std::fmt::Debug for #ty #clause {
                        fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                            ::std::fmt::Debug::fmt(&#node, f)
                        }
                    }
                }
            };
        let view_impls = common_impls(&view_type, quote!(Reading), quote!(self.0), methods.view);
        let edit_impls = common_impls(&edit_type, quote!(Editing), quote!(self.0.0), methods.edit);
        let any_lifetime = self.generics_with_lifetime(&parse_quote!('__b));
        let (_, any_arguments, _) = any_lifetime.split_for_impl();
        quote! {
            #[doc = #view_doc]
            #vis struct #view #generics (::pleach::AnyView<'__a>, ::std::marker::PhantomData<fn() -> #model>) #clause;
            #[doc = #edit_doc]
            #vis struct #edit #generics (#view_type) #clause;

            #view_impls
            #edit_impls

            #[automatically_derived]
            impl #parameters ::std::ops::Deref for #edit_type #clause {
                type Target = #view_type;
                fn deref(&self) -> &Self::Target {
                    &self.0
                }
            }
            #[automatically_derived]
            impl #parameters ::pleach::__private::Rebuild for #view_type #clause {
                type At<'__b> = #view #any_arguments;
                fn rebuild(node: ::pleach::AnyView<'_>) -> Self::At<'_> {
                    #make_view
                }
            }
        }
    }

    /// The views' generics, with `lifetime` in place of their own.
    fn generics_with_lifetime(&self, lifetime: &syn::Lifetime) -> Generics {
        let mut generics = self.generics.clone();
        for parameter in generics.lifetimes_mut() {
            parameter.lifetime = lifetime.clone();
        }
        generics
    }

    /// The expression through which the edit type's actions are found, if it has any.
    pub fn probe(&self) -> TokenStream {
        let any_lifetime = self.generics_with_lifetime(&syn::Lifetime::new("'_", self.edit.span()));
        let edit = &self.edit;
        let (_, arguments, _) = any_lifetime.split_for_impl();
        quote!(::pleach::__private::Probe::<#edit #arguments>(::std::marker::PhantomData))
    }

    /// Getters for the view, and getters and setters for the edit type. A variant's fields have no
    /// visibility of their own, so they get `vis`.
    pub fn accessors(&self, record: &Record<'_>, vis: Option<&Visibility>) -> ViewAndEdit {
        let mut view = TokenStream::new();
        let mut edit = TokenStream::new();
        let model = &self.model;
        for (index, named) in
            record.fields.iter().chain(&record.flattened).chain(&record.locals).enumerate()
        {
            let name = named.ident;
            let ty = &named.field.ty;
            let docs = &named.field.attrs;
            let vis = vis.unwrap_or(&named.field.vis);
            let getter = if docs.is_empty() {
                let doc = format!("The field `{}`.", name.unraw());
                quote!(#[doc = #doc] #vis fn #name)
            } else {
                quote!(#(#docs)* #vis fn #name)
            };
            let setter = format_ident!("set_{}", name);
            let doc = format!("Sets the field `{}`.", name.unraw());
            let setter = quote!(#[doc = #doc] #vis fn #setter);

            if named.field.local.is_present() {
                let key = &named.key;
                let initial = named.initial();
                for (methods, node) in [(&mut view, quote!(0)), (&mut edit, quote!(0.0))] {
                    let signal = quote_spanned!(ty.span()=> ::pleach::__private::local::<#model, #ty>(self.#node, #key, || #initial));
                    methods.extend(quote_spanned! {ty.span()=>
                        #getter(self) -> #ty { #signal.get() }
                        #setter(self, value: #ty) { #signal.set(value) }
                    });
                }
                continue;
            }
            let is_flattened = named.field.flatten.is_present();
            let held = if is_flattened { quote!(held) } else { quote!(field::<#model>) };
            let place = (!is_flattened).then(|| quote!(, #index));
            view.extend(quote_spanned! {ty.span()=>
                #getter(self) -> <#ty as ::pleach::Model>::View<'__a> {
                    <#ty as ::pleach::Model>::__view(::pleach::__private::#held(self.0 #place))
                }
            });
            edit.extend(quote_spanned! {ty.span()=>
                #getter(self) -> <#ty as ::pleach::Model>::Edit<'__a> {
                    <#ty as ::pleach::Model>::__edit(::pleach::__private::#held(self.0.0 #place))
                }
            });
            if record.id != Some(index) && !is_flattened {
                edit.extend(quote_spanned! {ty.span()=>
                    #setter(self, value: impl ::pleach::Assign<#ty>) -> ::pleach::Result<()> {
                        ::pleach::__private::set_field::<#model, #ty>(self.0.0, #index, value)
                    }
                });
            }
        }
        ViewAndEdit { view, edit }
    }
}
